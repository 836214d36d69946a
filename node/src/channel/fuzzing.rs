use super::Peer;
use super::cipher::Secret;
use super::content::{Content, Dialect, Intro};
use super::handshake::{Initiator, KeyPair, Responder};
use super::record::{Opener, Sealer};
use super::trust::Trust;
use crate::identity::ChangeHistory;
use crate::{Clock, Timestamp};

/// When the seeds' keys and credentials were valid.
const NOW: Timestamp = Timestamp::from_unix(1_700_000_200);

/// The first byte says what the rest is. What a peer would encrypt is given in clear, or no input
/// would get past the cipher.
pub fn handshake(bytes: &[u8]) {
    let Some((kind, bytes)) = bytes.split_first() else {
        return;
    };
    let (trust, clock) = (Trust::default(), Clock::manual(NOW));
    let key = |byte| KeyPair::from_secret([byte; 32]);
    match kind {
        0 => {
            if let Ok((responder, _)) = Responder::start(key(1), &key(2), b"intro", bytes) {
                assert!(responder.finish(bytes).is_err(), "a forged message 3");
            }
        }
        1 => assert!(
            Initiator::start(key(3)).0.read(bytes).is_err(),
            "a forged message 2"
        ),
        // An intro, after the static key of its sender and the history of the authority.
        2 => {
            let Some((static_key, rest)) = bytes.split_first_chunk() else {
                return;
            };
            let mut decoder = minicbor::Decoder::new(rest);
            if let (Ok(authority), Ok(intro)) = (decoder.decode(), decoder.decode::<Intro>()) {
                ChangeHistory::verify(authority)
                    .into_iter()
                    .for_each(|known| trust.set_authority(known));
                drop(trust.admit(intro, *static_key, &clock));
            }
        }
        3 => {
            let Some(content) = Content::decode(bytes.into()) else {
                return;
            };
            if let Content::Refresh(refresh) = &content
                && let Ok(history) = ChangeHistory::verify(refresh.history.clone())
            {
                let peer = Peer::new(history, Dialect::default(), clock);
                assert_eq!(trust.refresh(&peer, refresh.clone(), NOW), Ok(()));
            }
            assert_eq!(
                Content::decode(content.encode()),
                Content::decode(bytes.into())
            );
        }
        _ => {
            let (mut sealer, mut opener) = (
                Sealer::new(Secret::default()),
                Opener::new(Secret::default()),
            );
            assert!(opener.open(bytes.into()).is_none(), "a forged record");
            let opened = sealer
                .seal(bytes.into())
                .and_then(|sealed| opener.open(sealed));
            assert_eq!(
                opened,
                Some((0, bytes.into())),
                "the forgery changed the state"
            );
        }
    }
}
