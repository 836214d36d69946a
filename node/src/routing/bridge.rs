use std::sync::Arc;

use super::{Address, Flow, Handler, Incoming, Link, Message, Notice, Reason, ReasonKind};

/// A handler that sends messages on over `far`, which may be of any transport, and lets the replies back.
///
/// Whoever reaches it can reach all that `far` reaches, so [guard](crate::Guard) it or publish it
/// with care. The far side can only answer those who have come across. They share one link, so
/// one that stops reading holds up the rest; a [`RelayHost`](crate::relay::RelayHost) would cut it.
pub fn bridge(far: &Link) -> impl Handler + use<> {
    let far = far.clone();
    move |incoming: Incoming| {
        if far.is_closed() {
            let message = format!("the link behind '{}' has ended", incoming.address);
            return incoming.refuse(Reason::new(ReasonKind::Unavailable, message));
        }
        let near = incoming.link.clone();
        let sender = near.address().clone();
        if far.bound(&sender).is_none() {
            let (back, bridge) = (near.clone(), incoming.address.clone());
            let way_back = move |reply: Incoming| pass(reply, bridge.clone(), &back);
            far.bind(sender.clone(), Arc::new(way_back));
            let (far, sender) = (far.clone(), sender.clone());
            near.on_close(move || {
                far.unbind(&sender);
                drop(Notice::HopLost(sender, None).send(&far));
            });
        }
        pass(incoming, sender, &far)
    }
}

fn pass(mut incoming: Incoming, way_back: Address, link: &Link) -> Flow {
    incoming.return_route.push_front(way_back);
    let message = Message::new(incoming.onward, incoming.return_route, incoming.payload);
    link.send(message).unwrap_or_default()
}
