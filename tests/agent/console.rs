//! The console on a real terminal, through tmux.

use crate::support::*;
use std::process::Command;

struct Terminal(Home);

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> String {
        let mut command = Command::new("tmux");
        command.args(["-f", "/dev/null", "-S"]).arg(self.0.path("tmux")).args(arguments).current_dir(self.0.path(""));
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    }

    fn screen(&self) -> String {
        self.tmux(&["capture-pane", "-p"]).trim_end().to_owned()
    }

    #[track_caller]
    fn press(&self, keys: &[&str], last_lines: &str) {
        self.tmux(&[&["send-keys"], keys].concat());
        wait_until(last_lines, || self.screen().ends_with(last_lines));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        println!("{}", self.screen());
        self.0.run(&["ctl", "shutdown"]);
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn history_completion_progress_and_an_untorn_line() {
    needs!(has_program("tmux"), "tmux");
    let gate = Gate::default();
    let partner = gate.partner();
    let terminal = Terminal(Home::new().trading("ACME", "RETAIL", &partner.url, ""));
    let script = format!("{}; echo exit $?; exec cat", env!("CARGO_BIN_EXE_p2pagent"));
    terminal.tmux(&["new-session", "-d", "-x", "200", "-y", "50", "sh", "-c", &script]);
    terminal.press(&[], "p2pagent>");

    terminal.press(&["listpai", "Tab", "Enter"], "2 pair(s)\np2pagent>");
    terminal.press(&["lstkeys", "Enter"], "did you mean listkeys? (error 4096)\np2pagent>");
    terminal.press(
        &["listkeys\rlistpairs\rlstkeys\r"],
        "2 pair(s)\np2pagent> lstkeys\nerror: unknown command lstkeys; did you mean listkeys? (error 4096)\np2pagent>",
    );
    terminal.press(&["Up", "Up"], "p2pagent> listpairs");
    terminal
        .press(&["C-u", "send http AC", "Tab", "Tab", "-fNord", "Tab"], "p2pagent> send http ACME RETAIL -fNorder.edi");

    terminal.0.write("order.edi", vec![0; 1 << 20]);
    terminal.tmux(&["send-keys", "Enter"]);
    wait_until("progress", || terminal.screen().contains("sending message 1: 100% of 1 MiB"));
    terminal.press(&["stat"], "\np2pagent> stat");
    gate.open();
    terminal.press(&[], "taken by RETAIL: sent\np2pagent> stat");
    terminal.press(&["C-c"], "exit 0");
}
