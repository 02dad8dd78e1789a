//! A running total of the items' vectors, for a sampler's average.

use super::abi::{Params, vector_bytes};
use super::device::Task;
use super::matrix::Matrix;
use super::pipelines::Bindings;
use super::shaders::Kernel;
use super::sweep::Sweep;
use crate::{Result, linalg::Factors};

impl Sweep<'_> {
    /// Adds `vectors·matrix` to `total`. The device always makes the products, so where the total lives changes
    /// no bit.
    pub fn add_product(&mut self, total: &mut Matrix, vectors: &Matrix, matrix: &Factors) -> Result<()> {
        assert_eq!((total.len(), total.width()), (vectors.len(), vectors.width()));
        let workspace = self.workspace;
        let quads = vector_bytes(self.width()) as usize / 16;
        total.will_change();
        for rows in self.runs(vectors.len()) {
            let shown = vectors.show(self.device, rows.clone(), &workspace.window)?;
            self.couple(matrix, shown, rows.len())?;
            let Some((part, place)) = total.locate(rows.start) else {
                total.add(rows.start, &self.device.read(&workspace.means, 4 * quads * rows.len())?);
                continue;
            };
            let task = Task {
                kernel: Kernel::Add,
                width: self.width(),
                jobs: 0..rows.len() * quads,
                cost: &|_| 64,
                params: Params { base: (place * quads) as u32, ..Params::default() },
                bindings: Bindings {
                    others: Some(&workspace.means),
                    vectors: Some(part),
                    ..Bindings::default()
                },
            };
            self.device.run(task, self.monitor)?;
        }
        Ok(())
    }
}
