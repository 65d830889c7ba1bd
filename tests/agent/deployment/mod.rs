//! The agent under what supervises it: systemd, a container's health check, and the Helm chart.

mod chart;
mod health_check;
mod notices;
