//! Counts in unary how many of some literals fail. It is a *totalizer*: a tree of partial counts.

use batsat::Lit;

use super::formula::Formula;

pub struct Counter {
    inputs: usize,
    /// `at_most[n]` holds only if at most `n` inputs fail. They are made as far as they have been asked for.
    at_most: Vec<Lit>,
    halves: Option<Box<[Counter; 2]>>,
}

impl Counter {
    /// There must be an input.
    pub fn of(inputs: &[Lit]) -> Self {
        if let [only] = inputs {
            return Self { inputs: 1, at_most: vec![*only], halves: None };
        }
        let (left, right) = inputs.split_at(inputs.len() / 2);
        Self { inputs: inputs.len(), at_most: Vec::new(), halves: Some(Box::new([Self::of(left), Self::of(right)])) }
    }

    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// A literal that holds only if at most so many inputs fail.
    pub fn at_most(&mut self, failures: usize, formula: &mut Formula) -> Lit {
        if failures >= self.inputs {
            return formula.truth;
        }
        while self.at_most.len() <= failures
            && let Some([left, right]) = self.halves.as_deref_mut()
        {
            let (most, output) = (self.at_most.len(), formula.variable());
            // One too many is shared out between the halves in each possible way.
            for in_left in (most + 1).saturating_sub(right.inputs)..=left.inputs.min(most + 1) {
                let mut fewer = |half: &mut Self, than: usize| than.checked_sub(1).map(|it| half.at_most(it, formula));
                let halves = [fewer(left, in_left), fewer(right, most + 1 - in_left)];
                formula.any(halves.into_iter().flatten().chain([!output]));
            }
            if let Some(&stricter) = self.at_most.last() {
                formula.any([!stricter, output]);
            }
            self.at_most.push(output);
        }
        self.at_most[failures]
    }
}
