//! Just enough of an MQTT 3.1.1 broker to receive: it accepts everything and forwards nothing.

use std::{io, net::SocketAddr};

use bytes::BytesMut;
use rumqttc::{ConnAck, ConnectReturnCode, Packet, PubAck, SubAck, SubscribeReasonCode, mqttbytes};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
};

use crate::uplink::Message;

const LARGEST_PACKET: usize = 8 * 1024 * 1024;

pub struct Receiver {
    pub address: SocketAddr,
    pub messages: mpsc::UnboundedReceiver<Message>,
    _task: JoinSet<()>,
}

impl Receiver {
    pub async fn on_loopback() -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        let (heard, messages) = mpsc::unbounded_channel();
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut clients = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                while clients.try_join_next().is_some() {}
                clients.spawn(receive(stream, heard.clone()));
            }
        });
        Ok(Self {
            address,
            messages,
            _task: task,
        })
    }
}

async fn receive(mut stream: TcpStream, heard: mpsc::UnboundedSender<Message>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BytesMut::new();
    loop {
        let reply = match Packet::read(&mut input, LARGEST_PACKET) {
            Err(mqttbytes::Error::InsufficientBytes(_))
                if stream.read_buf(&mut input).await? > 0 =>
            {
                continue;
            }
            Ok(Packet::Connect(connect)) if connect.protocol == rumqttc::Protocol::V4 => {
                Packet::ConnAck(ConnAck::new(ConnectReturnCode::Success, false))
            }
            Ok(Packet::PingReq) => Packet::PingResp,
            Ok(Packet::Publish(publish)) => {
                let _ = heard.send(Message::new(publish.topic, publish.payload, publish.retain));
                Packet::PubAck(PubAck::new(publish.pkid))
            }
            Ok(Packet::Disconnect) | Err(mqttbytes::Error::InsufficientBytes(_)) => return Ok(()),
            Ok(Packet::Subscribe(asked)) => Packet::SubAck(SubAck::new(
                asked.pkid,
                vec![SubscribeReasonCode::Success(rumqttc::QoS::AtLeastOnce)],
            )),
            _ => Packet::ConnAck(ConnAck::new(
                ConnectReturnCode::RefusedProtocolVersion,
                false,
            )),
        };
        let mut output = BytesMut::new();
        reply
            .write(&mut output, LARGEST_PACKET)
            .map_err(io::Error::other)?;
        stream.write_all(&output).await?;
        if matches!(reply, Packet::ConnAck(ack) if ack.code != ConnectReturnCode::Success) {
            return Ok(());
        }
    }
}
