//! Holding what an owner sends to a slow visitor, so that the owner's other visitors need not wait.

use std::sync::Arc;

use parking_lot::Mutex;

use super::pairing::Pairing;
use crate::routing::{Flow, Notice, hop_window};

/// How much an owner may send to one visitor whose queue is full.
const WINDOW: u64 = 1 << 20;
/// An owner checks its window before a message, and sends small answers without a check.
const TOLERANCE: u64 = 512 << 10;

/// The relay's side of a [`HopWindow`](hop_window::HopWindow).
#[derive(Default)]
pub(super) struct OwnerWindow(Mutex<State>);

#[derive(Default)]
struct State {
    received: u64,
    limit: u64,
    /// Whether the visitor's queue is full, so that the limit stands still.
    is_held: bool,
}

impl Pairing {
    /// Gives the owner a new limit, if the last one is a quarter used up.
    pub(super) fn raise_window(&self) {
        let Some(OwnerWindow(state)) = &self.window else {
            return;
        };
        let mut state = state.lock();
        let limit = state.received + WINDOW;
        if !state.is_held && limit - state.limit >= WINDOW / 4 {
            state.limit = limit;
            drop(state);
            drop(Notice::Window(self.visitor.address().clone(), limit).send(&self.owner));
        }
    }

    /// Counts a message from the owner that was sent on with `flow`. Returns what the owner must wait for.
    pub(super) fn pace_owner(self: &Arc<Self>, payload_length: usize, flow: Flow) -> Flow {
        let Some(OwnerWindow(state)) = &self.window else {
            return flow;
        };
        let mut state = state.lock();
        state.received += hop_window::cost(payload_length);
        if state.is_held {
            let keeps_to_window = state.received <= state.limit + TOLERANCE;
            return if keeps_to_window { Flow::ready() } else { flow };
        }
        state.is_held = !flow.is_ready();
        drop(state);
        if flow.is_ready() {
            self.raise_window();
        } else {
            tokio::spawn(self.clone().raise_window_after(flow));
        }
        Flow::ready()
    }

    async fn raise_window_after(self: Arc<Self>, flow: Flow) {
        flow.await;
        if let (Some(OwnerWindow(state)), false) = (&self.window, self.has_ended()) {
            state.lock().is_held = false;
            self.raise_window();
        }
    }
}
