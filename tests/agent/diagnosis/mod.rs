//! The explainer, `inspect`, `doctor`, `replay`, evidence and the import from OpenAS2.

mod doctor;
mod evidence;
mod explainer;
mod explanations;
mod import;
mod import_outboxes;
mod import_site;
mod inspect;
mod replay;
