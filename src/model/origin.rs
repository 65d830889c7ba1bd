//! Where a command or a value came from.

/// Where a command came from, which decides what it may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Configuration,
    /// The console, `ctl` or the process's arguments.
    Operator,
    /// A file that was dropped into the work-order folder.
    WorkOrder,
    /// A user or token of the web console.
    Web,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Table {
    Pairs,
    Keys,
    Servers,
}
