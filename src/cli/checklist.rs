//! What `p2pagent check` says of the security checklist.

use crate::{
    base::text,
    diagnosis::checklist::{Finding, ITEMS, Item, Site},
};
use clap::builder::PossibleValuesParser;

#[derive(Default, clap::Args)]
pub struct Arguments {
    /// List the security checklist, and count each open item as an error
    #[arg(long)]
    security: bool,
    /// Items of the checklist whose risk the site accepts
    #[arg(long, value_name = "ITEM,...", value_delimiter = ',', hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(ITEMS.iter().map(|item| item.name)))]
    accept: Vec<String>,
}

pub struct Report {
    pub lines: Vec<String>,
    pub errors: usize,
}

struct Row {
    item: &'static Item,
    finding: Finding,
    is_accepted: bool,
}

impl Row {
    fn is_open(&self) -> bool {
        matches!(self.finding, Finding::Open(_)) && !self.is_accepted
    }

    fn lines(&self) -> Vec<String> {
        let (status, gaps) = match &self.finding {
            Finding::Met => ("met", &[][..]),
            Finding::NotApplicable => ("n/a", &[][..]),
            Finding::Open(gaps) if self.is_accepted => ("accepted", &gaps[..]),
            Finding::Open(gaps) => ("OPEN", &gaps[..]),
        };
        let heading = format!("{status:<9}{:<15}{}", self.item.name, self.item.demand);
        let details = gaps.iter().map(|gap| format!("{:<24}- {}", "", text::printable(gap)));
        [heading].into_iter().chain(details).collect()
    }
}

pub fn report(site: &Site, arguments: &Arguments) -> Report {
    let examine = |item: &'static Item| Row {
        item,
        finding: (item.examine)(site),
        is_accepted: arguments.accept.iter().any(|name| name == item.name),
    };
    let rows: Vec<_> = ITEMS.iter().map(examine).collect();
    let open: Vec<_> = rows.iter().filter(|row| row.is_open()).map(|row| row.item.name).collect();

    if arguments.security {
        return Report { lines: rows.iter().flat_map(Row::lines).collect(), errors: open.len() };
    }
    let summary = match &open[..] {
        [] => "security checklist: no item is open".to_owned(),
        names => format!("security checklist: open are {}; check --security says why", names.join(", ")),
    };
    Report { lines: vec![summary], errors: 0 }
}
