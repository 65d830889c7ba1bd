"""The image under Podman, with a read-only root and no capabilities."""

from support import HOME, IMAGE, ORDER, Deployment, Partner, attempt, run, succeeds, wait_until

PODMAN = "podman --runtime=runc --cgroup-manager=cgroupfs --events-backend=none"
CONFINED = "--read-only --cap-drop=all --security-opt=no-new-privileges"


class Image(Deployment):
    def setUp(self) -> None:
        super().setUp()
        run(f"{PODMAN} rm --force --ignore --time=0 as2")
        run(f"{PODMAN} volume rm --force as2")
        # The host's network is this test's own. Podman's usual limits may be above those that we have.
        options = "--network=host --ulimit=host"
        self.container = f"{PODMAN} run {CONFINED} {options} --volume=as2:{HOME}"
        self.inside = f"{PODMAN} exec as2"

    def start_agent(self) -> None:
        run(f"{self.container} --detach --name=as2 {IMAGE}")
        self.addCleanup(attempt, f"{PODMAN} rm --force --time=0 as2")
        wait_until("the health check", lambda: succeeds(f"{PODMAN} healthcheck run as2"))

    def test_it_receives_unprivileged_and_keeps_its_home(self) -> None:
        partner = Partner(self)
        answers = "--name ACME --partner RETAIL --partner-url http://127.0.0.1:4090/ --partner-cert /retail.crt"
        run(f"{self.container} --rm --volume={partner.home}/pki/retail.crt:/retail.crt:ro {IMAGE} init {answers}")
        self.start_agent()
        partner.start("http://127.0.0.1:4080/", run(f"{self.inside} cat pki/acme.crt"))
        partner.send("first.edi")

        self.assertEqual(run(f"{self.inside} id -u"), "4080\n")
        self.assertIn("CapEff:\t0000000000000000", run(f"{self.inside} cat /proc/1/status"))
        self.assertIn("Read-only file system", attempt(f"{self.inside} touch /var/lib/file").stdout)

        run(f"{PODMAN} stop as2")
        self.assertEqual(run(f"{PODMAN} inspect --format={{{{.State.ExitCode}}}} as2"), "0\n")
        self.assertIn("POPT OK stopped", run(f"{PODMAN} logs as2"))

        run(f"{PODMAN} rm as2")
        self.start_agent()
        partner.send("second.edi")
        self.assertEqual(run(f"{self.inside} cat inbox/retail/first.edi inbox/retail/second.edi"), ORDER * 2)
        run(f"{self.inside} p2pagent ctl audit")

        run(f"{self.inside} rm state/ledger.db")
        wait_until("the health check to fail", lambda: not succeeds(f"{PODMAN} healthcheck run as2"))
