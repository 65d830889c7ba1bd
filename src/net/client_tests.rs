//! The HTTP client against servers on loopback that the tests make.

use super::client::{Client, Failure, Outgoing, Route};
use crate::{
    base::fault::{ConnectFailure, PeerRole, Problem, Side, Stage},
    model::{Endpoint, settings::Settings},
    protocol::mime::Headers,
    registry::Config,
};
use std::{path::PathBuf, sync::Arc};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

async fn server() -> (TcpListener, Route) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
    (listener, Route::to(&Endpoint::bare(url), Settings::defaults()).unwrap())
}

async fn post(client: &Client, route: &Route) -> Result<u16, Failure> {
    let config = Arc::new(Config::new(PathBuf::new()));
    let answer = client.post(&config, route, &Headers::default(), Outgoing::bytes(b"order.".to_vec())).await?;
    Ok(answer.status)
}

async fn answer(stream: &mut TcpStream, answer: &[u8]) {
    let mut request = Vec::new();
    while !request.ends_with(b"order.") {
        request.push(stream.read_u8().await.unwrap());
    }
    stream.write_all(answer).await.unwrap();
}

#[tokio::test]
async fn idle_connections_are_bounded_over_all_hosts() {
    const OK: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
    let client = Client::default();
    client.keep_idle_at_most(2);

    for hosts in 1..=5 {
        let (listener, route) = server().await;
        let serve = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            answer(&mut stream, OK).await;
            stream
        };
        let (status, _stream) = tokio::join!(post(&client, &route), serve);
        assert_eq!(status.ok(), Some(200));
        assert!((1..=hosts.min(2)).contains(&client.idle_connections()));
    }
}

#[tokio::test]
async fn a_failure_says_with_whom_during_what_and_whether_the_message_may_have_arrived() {
    let (listener, route) = server().await;
    let route = Route { role: PeerRole::Webhook, ..route };
    let client = Client::default();

    let hang_up = async { answer(&mut listener.accept().await.unwrap().0, b"").await };
    let Failure { fault, may_have_arrived } = tokio::join!(post(&client, &route), hang_up).0.unwrap_err();
    assert!(matches!(fault.problem(), Some(Problem::AnswerCut { .. })), "{fault:?}");
    assert_eq!(fault.stage(), Some(Stage::ReadAnswer));
    assert_eq!(fault.peer(), Some(&route.target().peer()));
    assert!(may_have_arrived);

    drop(listener);
    let Failure { fault, may_have_arrived } = post(&client, &route).await.unwrap_err();
    assert!(matches!(fault.problem(), Some(Problem::NoConnection { why: ConnectFailure::NothingListens, .. })));
    assert_eq!(fault.side(), Side::Peer);
    assert!(fault.text.ends_with("that the webhook is up"), "{fault}");
    assert!(!may_have_arrived);
}
