//! A TCP relay that can cut its connections, or forget them as a cloud's load balancer does.

use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::Setup;

pub struct Relay {
    pub address: SocketAddr,
    is_cut: watch::Sender<bool>,
    forgetting: watch::Sender<()>,
}

impl Relay {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let relay = Self {
            address: listener.local_addr().unwrap(),
            is_cut: watch::Sender::new(false),
            forgetting: watch::Sender::new(()),
        };
        let (is_cut, forgetting) = (relay.is_cut.clone(), relay.forgetting.clone());
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let (mut is_cut, mut forgetting) = (is_cut.subscribe(), forgetting.subscribe());
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(target).await.unwrap();
                    [&client, &server].iter().for_each(|stream| stream.set_nodelay(true).unwrap());
                    tokio::select! {
                        biased;
                        _ = is_cut.wait_for(|is_cut| *is_cut) => return,
                        _ = forgetting.changed() => {}
                        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => return,
                    }
                    std::future::pending::<()>().await;
                });
            }
        });
        relay
    }

    /// Puts it between the set-up's gateway and its PostgreSQL.
    pub async fn insert(setup: &mut Setup) -> Self {
        let mut url: url::Url = setup.variables["DATABASE"].parse().unwrap();
        let relay = Self::to(url.socket_addrs(|| Some(5432)).unwrap()[0]).await;
        url.set_ip_host(relay.address.ip()).unwrap();
        url.set_port(Some(relay.address.port())).unwrap();
        setup.variables.insert("DATABASE", url.into());
        relay
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.send_replace(is_cut);
    }

    /// The open connections carry nothing more, and neither end is told. New ones work.
    pub fn forget(&self) {
        self.forgetting.send_replace(());
    }
}
