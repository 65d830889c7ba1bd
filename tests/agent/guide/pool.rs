//! Chapter 5: a Router that hears of its Transports by their beacons, each on its own machine.

use super::*;

const ROUTER: &str = "10.78.5.1";
const PARTNER: &str = "10.78.5.9";

fn transport_home(chapter: &Chapter, number: &str, host: &Host) -> Home {
    let configuration = chapter.listing(number).with_digits();
    let configuration = configuration
        .fill("start http://127.0.0.1", &format!("start http://{}", host.address))
        .fill("127.0.0.1:5080", &format!("{ROUTER}:5080"))
        .fill("127.0.0.1", PARTNER);
    host.import(&home_with(configuration.text()), &[])
}

fn start_with_keys_of(first: &Agent, home: Home, host: &Host) -> Agent {
    for file in ["pki/MyName.cer", "pki/MyName.prv", "pki/ExtTP.cer"] {
        copy(first, file, &home, file);
    }
    let agent = host.start(home);
    assert_has_started_well(&agent);
    agent
}

fn wait_for_pool(router: &Agent, size: usize) {
    wait_until("the pool", || router.ok("listtransports").as_array().unwrap().len() == size);
}

fn received(transport: &Agent) -> usize {
    let documents = contents(transport, "inbox/ExtTP");
    assert!(documents.iter().all(|document| document.windows(13).any(|words| words == b"addpair ExtTP")));
    documents.len()
}

#[test]
fn chapter_5_spreads_the_load_and_outlasts_a_transport() {
    let lan = new_lan!();
    let chapter = Chapter::new(5);
    let [front, one, two, three, outside] =
        [ROUTER, "10.78.5.2", "10.78.5.3", "10.78.5.4", PARTNER].map(|address| lan.host(address));

    let mut first = one.start(transport_home(&chapter, "5-2", &one));
    make_key(&chapter, &first, "MyName");
    let configuration = outside_partner(&chapter, "5-4")
        .fill("start http://127.0.0.1:5080", &format!("start http://{PARTNER}:6080"))
        .fill("127.0.0.1:5080", &front.at(5080))
        .fill("127.0.0.1", PARTNER);
    let mut partner = outside.start_imported(configuration.text(), &[]);
    make_key(&chapter, &partner, "ExtTP");
    copy(&first, "pki/MyName.cer", &partner, "pki/MyName.cer");
    copy(&partner, "pki/ExtTP.cer", &first, "pki/ExtTP.cer");
    outside.restart(&mut partner);

    let router = front.start_imported(chapter.listing("5-1").fill("127.0.0.1", ROUTER).text(), &[]);
    chapter.listing("5-5").assert_logged_by(&router);
    router.ok("set -m6");
    one.restart(&mut first);
    let mut second = start_with_keys_of(&first, transport_home(&chapter, "5-3", &two), &two);
    // A page break has put the end of one line under the start of the next.
    let start_up = chapter.listing("5-6").corrected("POPT OK  to file\n", "POPT OK  ");
    start_up.assert_logged_by(&first);
    chapter.listing("5-7").assert_logged_by(&second);
    for host in [&one, &two] {
        chapter.example("2002.10.10").assert_logged_by(&router);
        router.wait_log(&format!("peer {} http added", host.at(5080)));
    }

    partner.ok(&chapter.example("send").with_digits().command());
    partner.wait_count("sent", 1);
    chapter.listing("5-8").assert_logged_but_for(&router, &["RTRS OK Timeout waiting"]);

    let order = chapter.listing("5-10");
    let sends = order.listing.commands().len();
    partner.write("send10.wo", order.text());
    partner.ok(&chapter.example("batch send10.wo").command());
    partner.wait_count("delivered", sends);
    assert_eq!(received(&first) + received(&second), 1 + sends);
    assert!(received(&first) > 1 && received(&second) > 1);
    for (number, agent) in [("5-9", &first), ("5-11", &router), ("5-12", &first), ("5-13", &second), ("5-14", &partner)]
    {
        chapter.listing(number).assert_logged_by(agent);
    }

    let third = start_with_keys_of(&first, transport_home(&chapter, "5-3", &three), &three);
    wait_for_pool(&router, 3);
    second.kill();
    partner.write("send50.wo", order.text());
    partner.ok(&chapter.example("batch send50.wo").command());
    partner.wait_count("delivered", 2 * sends);
    assert_eq!(received(&first) + received(&second) + received(&third), 1 + 2 * sends);
    assert!(received(&third) > 0);
    chapter.finish();
}

#[test]
fn a_router_as_printed_names_the_line_that_lets_beacons_in() {
    let lan = new_lan!();
    let [front, back] = [ROUTER, "10.78.5.2"].map(|address| lan.host(address));
    let router = front.start(home_with(&Guide::get().listing("5-1").text.replace("127.0.0.1", ROUTER)));
    let _transport = back.start(home_with("set -gp1 --beacon-interval=100ms\nstart 10.78.5.2:5080\nstart beacon"));

    let warning = router.wait_log("ignoring a beacon");
    router.ok(warning.split_once("add the line ").unwrap().1);
    wait_for_pool(&router, 1);
}
