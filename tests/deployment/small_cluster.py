"""A Kubernetes of one machine: etcd, the control plane, containerd, the kubelet and kube-proxy."""

import json
import os
import secrets
from pathlib import Path
from typing import Any

from support import IMAGE, WORK, Deployment, run, succeeds, wait_until

BIN = WORK / "kubernetes/bin"
# This machine, as the pods see it.
ADDRESS = "10.77.0.1"
PODS = "10.88.0.0/24"
PAUSE = "localhost/pause:test"


class Cluster:
    def __init__(self, test: Deployment) -> None:
        self.test = test
        self.folder = test.folder
        self.kubeconfig = self.folder / "kubeconfig"
        os.environ["KUBECONFIG"] = str(self.kubeconfig)

        self.isolate()
        self.start_control_plane()
        self.start_containerd()
        self.start_node()

    def kubectl(self, words: str, given: str = "") -> str:
        return run(f"{BIN}/kubectl {words}", given)

    def answers(self, words: str) -> bool:
        return succeeds(f"{BIN}/kubectl {words}")

    def apply(self, kind: str, name: str, **fields: Any) -> None:
        resource = {"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, **fields}
        self.kubectl("apply --filename=-", json.dumps(resource))

    def add_volume(self, name: str) -> None:
        """An empty disk, which belongs to root as a new one does."""
        folder = self.folder / name
        folder.mkdir()
        here = {"key": "kubernetes.io/hostname", "operator": "Exists"}
        specification = {
            "capacity": {"storage": "10Gi"},
            "accessModes": ["ReadWriteOnce"],
            "local": {"path": str(folder)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}},
        }
        self.apply("PersistentVolume", name, spec=specification)

    def write(self, name: str, content: object) -> str:
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return str(path)

    def isolate(self) -> None:
        run("hostname machine")
        run(f"ip address add {ADDRESS}/32 dev lo")
        run("ip route add 10.96.0.0/24 dev lo src " + ADDRESS)
        run("mount --make-rshared /")
        # The kubelet would change settings of the kernel that no namespace confines, so it gets copies of them.
        for setting in ["vm/overcommit_memory", "kernel/panic", "kernel/panic_on_oops"]:
            copy = self.write(setting, Path("/proc/sys", setting).read_text())
            run(f"mount --bind {copy} /proc/sys/{setting}")
        for folder in ["/var/log", "/var/lib", "/opt"]:
            run(f"mount -t tmpfs tmpfs {folder}")

    def start_control_plane(self) -> None:
        token = secrets.token_hex()
        tokens = self.write("tokens.csv", f"{token},admin,admin,system:masters\n")
        key = self.write("accounts.key", run("openssl genrsa 2048"))
        server = {"server": f"https://{ADDRESS}:6443", "certificate-authority": f"{self.folder}/tls/apiserver.crt"}
        kubeconfig = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "current-context": "test",
        }
        self.write("kubeconfig", kubeconfig)
        self.kubeconfig.chmod(0o600)

        self.test.start("etcd", f"{BIN}/etcd --data-dir={self.folder}/etcd")
        self.test.start(
            "kube-apiserver",
            f"""{BIN}/kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address={ADDRESS}
            --cert-dir={self.folder}/tls --token-auth-file={tokens} --service-cluster-ip-range=10.96.0.0/24
            --service-account-issuer=https://cluster.example --service-account-key-file={key}
            --service-account-signing-key-file={key} --kubelet-preferred-address-types=InternalIP""",
        )
        wait_until("the API server", lambda: self.answers("get --raw=/readyz"))
        for part in ["kube-controller-manager", "kube-scheduler"]:
            self.test.start(part, f"{BIN}/{part} --kubeconfig={self.kubeconfig} --leader-elect=false")

    def start_containerd(self) -> None:
        addresses = {"type": "host-local", "subnet": PODS, "routes": [{"dst": "0.0.0.0/0"}]}
        bridge = {"type": "bridge", "bridge": "pods", "isGateway": True, "ipam": addresses}
        self.write("cni/pods.conflist", {"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]})
        settings = f"""version = 2
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "{PAUSE}"
            restrict_oom_score_adj = true
            cni = {{ bin_dir = "/usr/lib/cni", conf_dir = "{self.folder}/cni" }}"""
        self.test.start("containerd", f"containerd --config={self.write('containerd.toml', settings)}")
        wait_until("containerd", lambda: succeeds("ctr version"))

        # What holds a pod's namespaces open can be any program that waits.
        waiting = run(f"buildah from --pull-never {IMAGE}").strip()
        run(
            f"""buildah config --entrypoint '["tini", "--", "sleep", "infinity"]' --cmd '' --volume /var/lib/p2pagent- {waiting}"""
        )
        run(f"buildah commit --quiet --rm {waiting} {PAUSE}")
        for image in [IMAGE, PAUSE]:
            archive = self.folder / "image.tar"
            run(f"buildah push --quiet {image} docker-archive:{archive}:{image}")
            run(f"ctr --namespace=k8s.io images import {archive}")
            archive.unlink()

    def start_node(self) -> None:
        kubelet = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "address": ADDRESS,
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
            "cgroupsPerQOS": False,
            "enforceNodeAllocatable": [],
            "evictionHard": {"memory.available": "1Mi"},
            "failSwapOn": False,
            "resolvConf": "",
        }
        login = f"--kubeconfig={self.kubeconfig}"
        self.test.start(
            "kubelet", f"{BIN}/kubelet {login} --node-ip={ADDRESS} --config={self.write('kubelet.json', kubelet)}"
        )
        self.test.start("kube-proxy", f"{BIN}/kube-proxy {login} --cluster-cidr={PODS} --conntrack-max-per-core=0")
        wait_until("the node", lambda: self.answers("wait node/machine --for=condition=Ready --timeout=5s"))
        self.kubectl("label namespace default pod-security.kubernetes.io/enforce=restricted")
