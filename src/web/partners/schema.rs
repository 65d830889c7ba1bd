//! What a partner form is made from: its controls, and the values that a partner has unless it is given its own.

use super::settings::{Receiving, Sending};
use crate::{
    language::controls::{CONTROLS, Control, Group, Offered, Side, Widget},
    model::{
        Scope,
        settings::{Given, Overrides},
    },
    registry::Config,
    web::{App, access::Who, problem::Answer},
};
use axum::Json;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct PartnerSchema {
    groups: Vec<ControlGroup>,
    our_names: Vec<OurName>,
}

#[derive(Serialize, ToSchema)]
struct ControlGroup {
    title: &'static str,
    side: Side,
    /// Most partners need it.
    is_common: bool,
    controls: Vec<FormControl>,
}

#[derive(Serialize, ToSchema)]
struct FormControl {
    /// Its place in a partner, such as `sending.cipher`, and its column in CSV.
    field: String,
    label: &'static str,
    help: String,
    widget: Widget,
    choices: Vec<Offered>,
    /// What applies to a partner that has no value of its own.
    default: Value,
    /// It does not follow the partner's URL to another scheme, host or port.
    is_credential: bool,
}

#[derive(Serialize, ToSchema)]
struct OurName {
    name: String,
    /// We have a key under this name that serves all partners.
    has_key: bool,
    /// Otherwise, a partner whose key of ours a new one can share.
    key_like: Option<String>,
}

/// The controls of a partner's settings, with their labels, help, choices and defaults
#[utoipa::path(get, path = "/api/partners/schema", responses((status = 200, description = "In the order of a form", body = PartnerSchema)))]
pub async fn partner_schema(web: App, who: Who) -> Answer<Json<PartnerSchema>> {
    let scope = who.user().scope.clone();
    let schema = web.blocking(move |agent| {
        let config = agent.config.get();
        let defaults = defaults(&config);
        let groups = CONTROLS.iter().map(|group| describe(group, &defaults)).collect();
        Ok(PartnerSchema { groups, our_names: our_names(&config, &scope) })
    });
    Ok(Json(schema.await?))
}

/// In the shape of a partner. The agent's own credentials go to no partner that the web has pointed somewhere.
fn defaults(config: &Config) -> Value {
    let shared = config.overrides.iter().filter(|given| !given.key().is_credential());
    let shared: Overrides = shared.map(Given::masked).collect();
    json!({
        "keep": config.settings().retention.keep.as_secs_f64(),
        "sending": Sending::of(&shared),
        "receiving": Receiving::of(&shared),
    })
}

fn describe(group: &Group, defaults: &Value) -> ControlGroup {
    let control = |control: &Control| {
        let field = group.field(control);
        FormControl {
            default: field.split('.').fold(defaults, |part, name| &part[name]).clone(),
            field,
            label: control.label,
            help: control.help(),
            widget: control.widget,
            choices: control.choices(),
            is_credential: control.key.is_credential(),
        }
    };
    let controls = group.controls.iter().map(control).collect();
    ControlGroup { title: group.title, side: group.side, is_common: group.is_common, controls }
}

fn our_names(config: &Config, scope: &Scope) -> Vec<OurName> {
    let has_key = |us: &str, partner: &str| config.keys.own(us, partner).iter().any(|key| !key.is_learned());
    let describe = |us: &str| {
        let serves_all = has_key(us, "*");
        let partners = config.partners().iter().map(|partner| &partner.id);
        let mut with_key = partners.filter(|id| *id.us == *us && scope.has_partner(&id.name) && has_key(us, &id.name));
        let key_like = if serves_all { None } else { with_key.next().map(|id| str::to_owned(&id.name)) };
        OurName { name: us.to_owned(), has_key: serves_all, key_like }
    };
    config.partners().our_names().map(|us| describe(us)).collect()
}
