"""The Debian package in a machine that systemd has booted: installed, upgraded, removed and purged."""

import os
import shutil
import signal
import socket
from pathlib import Path

from support import BINARY, HOME, ORDER, PROJECT, WORK, Deployment, Partner, attempt, run, succeeds, wait_until

CTL = f"p2pagent ctl -f {HOME}/p2pagent.cfg"
JAVA = Path(shutil.which("java") or "java").resolve()
HOOK = 'class Hook { public static void main(String[] words) throws Exception { new java.io.File("hooked").mkdir(); } }'


class Package(Deployment):
    def boot(self) -> None:
        self.root = self.folder / "machine"
        run(f"cp -a {WORK}/with-systemd {self.root}")
        java = [JAVA.parents[1], *Path("/etc").glob("java-*")]
        shared = " ".join(f"--bind-ro={path}" for path in java)
        options = f"--register=no --keep-unit --console=passive --link-journal=no {shared}"
        nspawn = self.start("nspawn", f"systemd-nspawn --boot --directory={self.root} {options}")

        def find_systemd() -> bool:
            self.systemd = attempt(f"pgrep --parent {nspawn.pid} --exact systemd").stdout.strip()
            return bool(self.systemd)

        wait_until("systemd", find_systemd)
        self.addCleanup(nspawn.wait)
        self.addCleanup(os.kill, int(self.systemd), signal.SIGKILL)
        self.enter = f"nsenter --all --target {self.systemd}"
        wait_until("the boot", lambda: succeeds(f"{self.enter} systemctl is-active multi-user.target"))

    def inside(self, command: str) -> str:
        return run(f"{self.enter} {command}")

    def unit(self, field: str) -> str:
        return self.inside(f"systemctl show --value --property={field} p2pagent").strip()

    def install(self, package: str) -> None:
        shutil.copy(package, self.root / "root/p2pagent.deb")
        self.inside("dpkg --install /root/p2pagent.deb")

    def add_commands(self, *commands: str) -> None:
        file = self.home / "p2pagent.cfg"
        added = "".join(f"<command>{command}</command>\n" for command in commands)
        file.write_text(file.read_text().replace("</xml>", f"{added}</xml>"))

    def setUp(self) -> None:
        super().setUp()
        self.package = run(f"env DPKG_DEB_COMPRESSOR_TYPE=none {PROJECT}/packaging/deb {BINARY} {self.folder}").split()[
            -1
        ]
        self.partner = Partner(self)
        self.boot()
        self.home = self.root / HOME.lstrip("/")

    def set_up_as_documented(self, package: str) -> None:
        self.install(package)
        self.assertEqual(self.unit("ActiveState"), "inactive")

        (self.root / "retail.crt").write_text(self.partner.certificate)
        answers = "--name ACME --partner RETAIL --partner-url http://127.0.0.1:4090/ --partner-cert /retail.crt"
        self.inside(f"runuser -u p2pagent -- p2pagent init {HOME} {answers}")
        self.inside("systemctl enable --now p2pagent")
        self.partner.start("http://127.0.0.1:4080/", (self.home / "pki/acme.crt").read_text())

    def test_documents_outlast_an_upgrade_a_kill_and_a_purge(self) -> None:
        self.set_up_as_documented(os.environ.get("P2PAGENT_EARLIER_DEB", self.package))
        self.partner.send("before.edi")

        earlier_process = self.unit("MainPID")
        self.install(self.package)
        self.assertNotIn(self.unit("MainPID"), ["0", earlier_process])
        self.partner.send("upgraded.edi")

        self.inside("systemctl kill --signal=KILL p2pagent")
        self.partner.send("killed.edi")
        self.assertEqual(self.unit("NRestarts"), "1")
        self.assertIn("before.edi", self.inside(f"{CTL} --json listmessages"))
        self.inside(f"{CTL} audit")

        self.inside("dpkg --remove p2pagent")
        self.assertEqual(self.unit("ActiveState"), "inactive")
        self.inside("dpkg --purge p2pagent")
        self.assertEqual(self.unit("LoadState"), "not-found")
        self.assertEqual(self.inside("find /etc /usr -name *p2pagent*"), "")

        inbox = {path.name: path.read_text() for path in (self.home / "inbox/retail").glob("*.edi")}
        self.assertEqual(inbox, dict.fromkeys(["before.edi", "upgraded.edi", "killed.edi"], ORDER))
        self.assertTrue((self.home / "pki/acme.key").is_file())

    def test_a_java_hook_runs_and_can_write_only_in_the_home(self) -> None:
        self.set_up_as_documented(self.package)
        (self.folder / "Hook.java").write_text(HOOK)
        run(f"javac -d {self.root}/opt {self.folder}/Hook.java")
        self.inside("install -d -o p2pagent /srv/elsewhere")
        hook = self.root / "opt/hook"
        hook.write_text(f"#!/bin/sh\ntouch /srv/elsewhere/file\ncd {HOME} && exec {JAVA} -cp /opt Hook\n")
        hook.chmod(0o755)

        self.add_commands("set --on-receive=/opt/hook", "start http://127.0.0.1:80/")
        self.inside("systemctl reload p2pagent")
        self.partner.send("order.edi")

        wait_until("the hook", (self.home / "hooked").exists)
        self.assertEqual(list((self.root / "srv/elsewhere").iterdir()), [])
        socket.create_connection(("127.0.0.1", 80)).close()
        self.assertIn("remote-fs.target", self.unit("After").split())

    def test_dbmigrate_may_take_longer_than_the_start_timeout(self) -> None:
        self.set_up_as_documented(self.package)
        self.inside("systemctl stop p2pagent")
        override = self.root / "etc/systemd/system/p2pagent.service.d/override.conf"
        override.parent.mkdir()
        override.write_text("[Service]\nTimeoutStartSec=2\nRestart=no\n")
        self.inside("systemctl daemon-reload")

        # A database that never answers keeps dbmigrate waiting.
        with socket.create_server(("127.0.0.1", 5432)) as database:
            self.add_commands("set -ddpostgres -dh127.0.0.1 -dnas2 -duas2", "dbmigrate")
            self.inside("systemctl start --no-block p2pagent")
            with database.accept()[0]:
                wait_until("the step", lambda: self.unit("StatusText") == "Moving the ledger into the database")
                wait_until("the end of the start", lambda: self.unit("ActiveState") != "activating")

        began = int(self.unit("ExecMainStartTimestampMonotonic"))
        ended = int(self.unit("StateChangeTimestampMonotonic"))
        self.assertGreater(ended - began, 2_000_000, "the start must outlast the time-out to show anything")
        self.assertNotEqual(self.unit("Result"), "timeout")
