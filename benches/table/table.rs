//! The figures, as Markdown.

use std::{fmt, time::Duration};

/// What one run of some work took.
#[derive(Clone, Default)]
pub struct Figures {
    pub count: usize,
    pub bytes: u64,
    pub wall: Duration,
    pub cpu: Duration,
    /// Sorted.
    pub latencies: Vec<Duration>,
    pub peak_mib: Option<f64>,
}

pub fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

impl Figures {
    pub fn rate(&self) -> f64 {
        self.count as f64 / self.wall.as_secs_f64()
    }

    pub fn cpu_each(&self) -> f64 {
        millis(self.cpu) / self.count as f64
    }

    pub fn percentile(&self, share: usize) -> f64 {
        millis(self.latencies[(self.latencies.len() - 1) * share / 100])
    }

    /// The run with the middle rate.
    pub fn median(mut runs: Vec<Figures>) -> Figures {
        runs.sort_by(|a, b| a.rate().total_cmp(&b.rate()));
        runs.swap_remove(runs.len() / 2)
    }
}

#[derive(Default)]
pub struct Table {
    rows: Vec<String>,
    targets: Vec<String>,
}

fn number(value: f64) -> String {
    let decimals = [100.0, 10.0].iter().filter(|&&limit| value < limit).count();
    format!("{value:.decimals$}")
}

impl Table {
    pub fn row(&mut self, work: &str, who: &str, figures: &Figures) {
        let latency = |share| (!figures.latencies.is_empty()).then(|| figures.percentile(share));
        let cells = [
            (figures.count > 1).then(|| figures.rate()),
            (!figures.cpu.is_zero()).then(|| figures.cpu_each()),
            latency(50),
            latency(99),
            (figures.bytes > 0).then(|| figures.bytes as f64 / 1e6 / figures.wall.as_secs_f64()),
            figures.peak_mib,
        ];
        let row =
            format!("| {work} | {who} | {} |", cells.map(|cell| cell.map(number).unwrap_or_default()).join(" | "));
        eprintln!("{row}");
        self.rows.push(row);
    }

    pub fn at_most(&mut self, what: &str, value: f64, limit: f64) {
        self.target(what, value, format!("≤ {limit}"), value <= limit);
    }

    pub fn at_least(&mut self, what: &str, value: f64, limit: f64) {
        self.target(what, value, format!("≥ {limit}"), value >= limit);
    }

    /// A figure that has no target.
    pub fn fact(&mut self, what: &str, value: f64) {
        self.target(what, value, String::new(), true);
    }

    fn target(&mut self, what: &str, value: f64, target: String, is_met: bool) {
        let row = format!("| {what} | {} | {target}{} |", number(value), if is_met { "" } else { " **missed**" });
        eprintln!("{row}");
        self.targets.push(row);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "| Work | By | Messages/s | CPU ms each | p50 ms | p99 ms | MB/s | Peak MiB |")?;
        writeln!(f, "|---|---|--:|--:|--:|--:|--:|--:|\n{}\n", self.rows.join("\n"))?;
        write!(f, "| Figure | Measured | Target |\n|---|--:|---|\n{}", self.targets.join("\n"))
    }
}
