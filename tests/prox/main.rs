//! Every prox against a reference that shares no code with it.

mod brute;
mod cardinality;
mod groups;
mod harness;
mod norms;
mod penalties;
mod rules;
mod sets;
mod signals;
mod spectral;
