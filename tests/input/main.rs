//! Reading data: every format and form, what is refused, and what is generated.

mod ambiguity;
mod bad_rows;
mod builder;
mod cases;
mod containers;
mod dialects;
mod downloads;
mod duplicates;
mod formats;
mod layouts;
mod limits;
mod personal;
mod properties;
mod real_data;
mod shops;
mod side_files;
mod support;
mod synth;
mod times;
