"""The chart on a real Kubernetes that enforces the restricted Pod Security Standard."""

import json
import os
import secrets
from pathlib import Path

import boto3
from small_cluster import ADDRESS, Cluster
from support import BINARY, ORDER, PROJECT, Deployment, Partner, run, succeeds, wait_until

SERVERS = PROJECT / "target/servers/bin"
POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"))
SITE = """set --storage-key=file:keys/storage.key --require=sign,encrypt
importkey ACME * E -fCkeys/acme.crt -fKkeys/acme.key
importkey ACME RETAIL J -fCkeys/retail.crt
addpair RETAIL ACME * * * {inbox} in
"""


class Chart(Deployment):
    def install(self, release: str, values: dict[str, object]) -> None:
        values = {"image": {"repository": "localhost/p2pagent", "tag": "test"}, "keysSecret": "keys", **values}
        chart = PROJECT / "packaging/helm/p2pagent"
        run(f"{SERVERS}/helm upgrade --install {release} {chart} --values=- --wait --timeout=200s", json.dumps(values))
        self.cluster.kubectl(f"rollout status statefulset/{release}-p2pagent --timeout=200s")

    def point_partner_at(self, release: str) -> None:
        address = self.cluster.kubectl(f"get service {release}-p2pagent --output=jsonpath={{.spec.clusterIP}}")
        run(f"{self.partner.program} ctl addpair RETAIL ACME http://{address}:4080/ * * * out --resend-wait=1s")

    def pods(self, release: str, field: str) -> list[str]:
        selector = f"--selector=app.kubernetes.io/instance={release}"
        return self.cluster.kubectl(f"get pods {selector} --output=jsonpath={{.items[*].{field}}}").split()

    def setUp(self) -> None:
        super().setUp()
        self.cluster = Cluster(self)
        self.partner = Partner(self)
        ours = self.folder / "acme"
        run(f"{BINARY} init {ours} --name ACME")
        self.partner.start("http://127.0.0.1:1/", (ours / "pki/acme.crt").read_text())

        files = [*ours.glob("pki/*"), ours / "secrets/storage.key", self.partner.home / "pki/retail.crt"]
        self.cluster.kubectl("create secret generic keys " + " ".join(f"--from-file={file}" for file in files))

    def test_one_node_and_a_pool(self) -> None:
        with self.subTest("one node"):
            self.one_node_keeps_its_volume()
        with self.subTest("a pool"):
            self.a_pool_needs_no_volume()

    def one_node_keeps_its_volume(self) -> None:
        self.cluster.add_volume("disk")
        self.install("one", {"configuration": SITE.format(inbox="inbox")})
        self.point_partner_at("one")
        inside = "exec one-p2pagent-0 --"
        self.assertIn("0 error(s)", self.cluster.kubectl(f"{inside} p2pagent check"))
        self.partner.send("first.edi")

        running = self.pods("one", "metadata.uid")
        with self.assertRaisesRegex(AssertionError, "pre-upgrade hooks failed"):
            self.install("one", {"configuration": "set --requier=sign"})
        self.assertIn("--requier", self.cluster.kubectl("logs job/one-p2pagent-check"))
        self.assertEqual(self.pods("one", "metadata.uid"), running)

        self.install("one", {"configuration": SITE.format(inbox="other")})
        self.partner.send("second.edi")
        self.assertEqual(self.cluster.kubectl(f"{inside} cat inbox/first.edi other/second.edi"), ORDER * 2)
        self.assertIn("first.edi", self.cluster.kubectl(f"{inside} p2pagent ctl --json listmessages"))

        run(f"{SERVERS}/helm uninstall one --wait")
        self.assertIn("Bound", self.cluster.kubectl("get persistentvolumeclaim home-one-p2pagent-0"))

    def start_postgres(self, password: str) -> None:
        data = self.folder / "postgres"
        self.postgres = f"runuser -u postgres -- env --chdir=/ {POSTGRES}/pg_ctl --pgdata={data} --log={data}/log"
        run(f"install -d -o postgres {data}")
        password_file = self.cluster.write("password", password)
        options = f"--username=p2pagent --pwfile={password_file} --encoding=UTF8 --no-locale"
        run(f"{self.postgres} init --options='{options}'")
        (data / "pg_hba.conf").write_text("host all all all scram-sha-256\n")
        (data / "postgresql.auto.conf").write_text(f"listen_addresses='{ADDRESS}'\nunix_socket_directories=''\n")
        run(f"{self.postgres} start")

    def start_minio(self, password: str) -> None:
        os.environ.update(MINIO_ROOT_USER="acme", MINIO_ROOT_PASSWORD=password, MINIO_UPDATE="off")
        self.start("minio", f"{SERVERS}/minio server --address={ADDRESS}:9000 {self.folder}/minio")
        endpoint = f"http://{ADDRESS}:9000"
        wait_until("MinIO", lambda: succeeds(f"curl --fail --noproxy * {endpoint}/minio/health/cluster"))
        self.s3 = boto3.client("s3", endpoint_url=endpoint, aws_access_key_id="acme", aws_secret_access_key=password)
        self.s3.create_bucket(Bucket="edi")

    def in_bucket(self, prefix: str) -> set[str]:
        listing = self.s3.list_objects_v2(Bucket="edi", Prefix=prefix)
        return {item["Key"].removeprefix(prefix) for item in listing.get("Contents", [])}

    def a_pool_needs_no_volume(self) -> None:
        password = secrets.token_hex(12)
        self.start_postgres(password)
        self.start_minio(password)
        logins = {"DB_PASSWORD": password, "AWS_ACCESS_KEY_ID": "acme", "AWS_SECRET_ACCESS_KEY": password}
        self.cluster.apply("Secret", "logins", stringData=logins)
        values: dict[str, object] = {
            "replicas": 3,
            "environmentSecret": "logins",
            "database": {"host": ADDRESS, "name": "postgres"},
            "s3": {"endpoint": f"http://{ADDRESS}:9000", "archive": "s3://edi/archive"},
            "persistence": {"enabled": False},
            "configuration": SITE.format(inbox="s3://edi/inbox"),
        }
        self.install("pool", values)
        self.point_partner_at("pool")
        self.assertIn("0 error(s)", self.cluster.kubectl("exec pool-p2pagent-0 -- p2pagent check"))

        sent: set[str] = set()

        def send_one() -> None:
            name = f"order-{len(sent)}.edi"
            self.partner.send(name)
            sent.add(name)

        first_pods = set(self.pods("pool", "metadata.uid"))
        self.cluster.kubectl("rollout restart statefulset/pool-p2pagent")

        def send_until_all_are_replaced() -> bool:
            send_one()
            return first_pods.isdisjoint(self.pods("pool", "metadata.uid"))

        wait_until("three new pods", send_until_all_are_replaced)
        self.cluster.kubectl("rollout status statefulset/pool-p2pagent --timeout=200s")

        ready = "status.containerStatuses[0].ready"
        run(f"{self.postgres} stop --mode=immediate")
        wait_until("no pod to be ready", lambda: self.pods("pool", ready) == ["false"] * 3)
        run(f"{self.postgres} start")
        wait_until("all pods to be ready", lambda: self.pods("pool", ready) == ["true"] * 3)
        self.assertEqual(self.pods("pool", "status.containerStatuses[0].restartCount"), ["0"] * 3)

        send_one()
        wait_until("the orders in the bucket", lambda: self.in_bucket("inbox/") >= sent)
        self.assertEqual(self.in_bucket("inbox/"), sent)
        self.cluster.kubectl("exec pool-p2pagent-1 -- p2pagent ctl audit")
        run(f"{SERVERS}/helm uninstall pool --wait")
