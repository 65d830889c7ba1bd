//! Tests of the policy that need principals which no face can make yet, or all operations at once.

mod confinement;
mod month;
mod policy;
