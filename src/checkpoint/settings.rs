//! Whether a checkpoint was made with the settings of this run.
//!
//! Only what a caller chose must agree, in either run. A default may differ, so that a release can add or retune one.

use ciborium::Value;

/// Format 1 does not say what was chosen. No model or release has other defaults for these, so they always count.
const FORMAT_1_CHOSEN: [&str; 3] = ["refine", "stopping_rule", "seed"];

fn field<'a>(settings: &'a Value, name: &str) -> Option<&'a Value> {
    settings.as_map()?.iter().find(|(key, _)| key.as_text() == Some(name)).map(|(_, value)| value)
}

fn chosen(settings: &Value) -> Option<impl Iterator<Item = &str>> {
    Some(field(settings, "chosen")?.as_array()?.iter().filter_map(Value::as_text))
}

/// The first setting that differs. `saved` is the file's, and `decoded` the same once this release has filled it in.
pub(super) fn difference(ours: &Value, saved: &Value, decoded: &Value) -> Option<String> {
    let names: Vec<&str> = match (chosen(ours), chosen(saved)) {
        (Some(ours), Some(theirs)) => ours.chain(theirs).collect(),
        (Some(ours), None) => ours.chain(FORMAT_1_CHOSEN).collect(),
        // A solver that keeps no such list has no defaults that could be tuned.
        (None, _) => ours.as_map()?.iter().filter_map(|(key, _)| key.as_text()).collect(),
    };
    let differs = |name: &&str| field(saved, name).is_some() && field(ours, name) != field(decoded, name);
    names.into_iter().find(differs).map(|name| format!("the solver's setting `{name}` is not the same"))
}
