//! The lists of pairs and routes.

use super::{Call, HoldRow, Time};
use crate::{
    base::{clock::Clock, fault::Result},
    model::{Direction, Partnership, address::show_url},
    registry::Registry,
    store::timed::TimedReader,
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

pub struct ListPairs;

#[derive(Serialize, ToSchema)]
#[schema(as = Pair)]
pub struct PairRow {
    pub from: String,
    pub to: String,
    pub url: Option<String>,
    pub receipt_url: Option<String>,
    pub notify_name: Option<String>,
    pub inbox: Option<String>,
    #[schema(value_type = Direction)]
    pub direction: &'static str,
    /// As typed at the console, with secrets masked.
    pub options: String,
    pub held: bool,
    pub hold: Option<HoldRow>,
    /// The end of the maintenance window that the partner is in.
    pub paused_until: Option<Time>,
    /// What `check` warns of.
    pub risks: Vec<String>,
    pub partner_version: Option<String>,
    pub partner_product: Option<String>,
    pub partner_features: Option<String>,
}

pub struct ListRoutes;

#[derive(Serialize)]
pub struct RouteRow {
    pub from: String,
    pub to: String,
    pub condition: &'static str,
    pub filter: String,
    pub inbox: String,
}

pub struct Pairs {
    pub config: Arc<Registry>,
    pub reader: TimedReader,
    pub clock: Clock,
}

impl Pairs {
    pub(super) fn list(&self, call: &Call, _: ListPairs) -> Result<Vec<PairRow>> {
        let config = self.config.get();
        let now = self.clock.now();
        let (holds, software) = self
            .reader
            .read_with_traffic(move |db| Ok((db.pair_holds().all(now)?, db.partner_software().all()?)))
            .unwrap_or_default();

        let row = |pair: &Arc<Partnership>| {
            let announced = software.get(&pair.names).or_else(|| software.get(&pair.names.reversed()));
            let announced = announced.cloned().unwrap_or_default();
            let [partner_version, partner_product, partner_features] =
                [announced.version, announced.product, announced.features]
                    .map(|field| Some(field).filter(|field| !field.is_empty()));
            let hold = holds.iter().find(|hold| hold.names == pair.names);
            let paused_until = config.settings_for(Some(pair), None).schedule.paused_until(now);
            PairRow {
                from: pair.names.from.clone(),
                to: pair.names.to.clone(),
                url: pair.url.as_ref().map(show_url),
                receipt_url: pair.mdn_url.as_ref().map(show_url),
                notify_name: pair.notify_name.clone(),
                inbox: pair.inbox.as_ref().map(|inbox| config.show_location(inbox)),
                direction: Direction::name(pair.direction),
                options: config.show_options(&pair.overrides),
                held: hold.is_some(),
                hold: hold.cloned().map(HoldRow::from),
                paused_until: paused_until.filter(|_| pair.url.is_some()).map(Time),
                risks: config.pair_risks(pair, now),
                partner_version,
                partner_product,
                partner_features,
            }
        };
        Ok(config.pairs().filter(|pair| call.permit.scope().has_pair(&pair.names)).map(row).collect())
    }

    pub(super) fn routes(&self, call: &Call, _: ListRoutes) -> Result<Vec<RouteRow>> {
        let config = self.config.get();
        let visible = config.routes.iter().filter(|route| call.permit.scope().has_pair(&route.names));
        let rows = visible.map(|route| RouteRow {
            from: route.names.from.clone(),
            to: route.names.to.clone(),
            condition: route.condition.name(),
            filter: route.filter.clone(),
            inbox: config.show_location(&route.inbox),
        });
        Ok(rows.collect())
    }
}
