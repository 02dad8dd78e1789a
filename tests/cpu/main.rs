//! What is particular to the CPU back end: each instruction set and solver path, the rows that it
//! must hand back, thread counts, ranking, and the building of sparse rows.

mod case;
mod conditioning;
mod prior;
mod ranking;
mod solving;
mod sparse;
mod threads;
