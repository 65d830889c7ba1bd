//! What can be asked of the agent.

pub mod work_orders;
