//! A dense row-major matrix with one vector per user or item.

/// `len` vectors of `width` numbers. With biases, the last number of each is its bias.
#[derive(Debug, Clone, PartialEq)]
pub struct Factors {
    width: usize,
    values: Vec<f32>,
}

impl Factors {
    /// Wraps row-major `values`, which must hold a whole number of vectors.
    pub fn new(width: usize, values: Vec<f32>) -> Self {
        assert!(width > 0 && values.len().is_multiple_of(width));
        Self { width, values }
    }

    /// `len` zero vectors.
    pub fn zeros(len: usize, width: usize) -> Self {
        Self::new(width, vec![0.0; len * width])
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    /// Whether there are no vectors.
    #[cfg(feature = "internals")]
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The numbers in each vector.
    pub fn width(&self) -> usize {
        self.width
    }

    /// One vector.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    /// One vector, to write to.
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.values[row * self.width..][..self.width]
    }

    /// Every vector in order.
    pub fn rows(&self) -> std::slice::ChunksExact<'_, f32> {
        self.values.chunks_exact(self.width)
    }

    /// All numbers, row-major.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// All numbers, row-major, to write to.
    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }
}
