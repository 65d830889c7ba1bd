//! An Admin, and agents whose whole configuration is a secret and a control port.

mod control;
mod deaths;
mod protection;
mod running;

use crate::support::*;
use serde_json::Value;

const SECRET: &str = "0123456789abcdef";

/// Its home's address is its control port; `front` is where it is told to listen.
struct Outer {
    agent: Agent,
    front: std::net::SocketAddr,
}

impl Outer {
    fn at(home: Home, front: std::net::SocketAddr) -> Outer {
        std::fs::remove_dir_all(home.path("pki")).and_then(|()| std::fs::remove_file(home.path("order.edi"))).unwrap();
        let configuration = format!("set --cluster-secret={SECRET}\nstart p2p://{}", home.address);
        Outer { agent: home.configured(&configuration).start(), front }
    }

    fn start() -> Outer {
        Outer::at(Home::new(), free_address())
    }

    /// The name's first letter is its role.
    fn line(&self, name: &str) -> String {
        format!("addserver {name} 1 {} {} {}\n", &name[..1], self.front, self.agent.address)
    }

    fn post(&self, message: &Message) -> Message {
        Message::exchange(self.front, &message.request())
    }

    fn held(&self) -> Value {
        self.agent.ok("status")["counts"]["held_for_admin"].clone()
    }
}

/// ACME, which listens nowhere. Asynchronous receipts are to come to `front`.
fn admin_home(partner_url: &str, front: &Outer, more: &str) -> Home {
    Home::new().configured(&format!(
        "set --cluster-secret={SECRET} --resend-wait=50ms
        addpair ACME RETAIL {partner_url} http://{}/ * * out -sC -e -r1
        addpair RETAIL ACME * * * inbox in
        importkey ACME RETAIL E -fCacme.crt -fKacme.key
        importkey ACME RETAIL J -fCretail.crt
        {more}",
        front.front
    ))
}

#[track_caller]
fn wait_up(admin: &Agent) {
    wait_until("the fleet", || {
        admin.ok("listservers").as_array().unwrap().iter().all(|server| server["state"] == "up")
    });
}

fn sealed(bytes: impl AsRef<[u8]>) -> Message {
    document(bytes).signed("retail", "").encrypted("acme", "-aes256").as2()
}
