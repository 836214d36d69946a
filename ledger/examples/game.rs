//! Noughts and crosses. Each move links to the one before, so the ledger is the whole game: a player
//! can leave, and resume from the same state folder.
//!
//! ```sh
//! strop ticket create --usage-count 2 > game.ticket
//! cargo run --example game -- "$(cat game.ticket)" state-x friday 5
//! cargo run --example game -- "$(cat game.ticket)" state-o friday 1
//! ```
//!
//! The squares are 1 to 9. Each run waits for its player's turn, makes one move, and leaves.

use std::error::Error;

use strop_ledger::{Draft, Hash, Ledger, Link, Place, Point};
use strop_node::identity::Identifier;
use strop_node::member::Member;

const LINES: [[u8; 3]; 8] = [
    *b"123", *b"456", *b"789", *b"147", *b"258", *b"369", *b"159", *b"357",
];

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [ticket, folder, name, square] = &arguments[..] else {
        return Err("usage: game TICKET STATE-FOLDER GAME SQUARE".into());
    };
    let member = Member::builder()
        .ticket(ticket.parse()?)
        .state_dir(folder)
        .join()
        .await?;
    println!("{}", play(&member, name, square).await?);
    Ok(())
}

/// Catches up with the game, waits for this player's turn, moves, and gives the board.
pub(crate) async fn play(member: &Member, name: &str, square: &str) -> Result<String> {
    let place: Place = format!("tictactoe:pub:/{name}").parse()?;
    let (ledger, me, mut game) = (Ledger::new(member), member.identifier(), Game::default());
    let query = place.to_string().parse::<strop_ledger::Query>()?;
    let past = ledger.scan(query.clone()).collect().await?;
    past.iter().for_each(|entry| game.take(&entry.point));
    let mut feed = ledger.tap_after(query, past.last().map_or(0, |entry| entry.position))?;

    let mut own = None;
    while game.result().is_none() && !game.moves.iter().any(|made| Some(made.hash) == own) {
        if game.is_turn_of(me) {
            let mut draft = Draft::new(place.clone()).data(square);
            if let Some(last) = game.moves.last() {
                draft = draft.link(Link::new("prev", last.hash)?);
            }
            game.free_square(square.as_bytes())
                .ok_or("choose a free square, from 1 to 9")?;
            own = Some(ledger.put(draft.sign(&member.node().identity())?).await?);
        }
        // If two moves follow the same one, the log says which came first, and says so to everyone.
        let before = game.moves.len();
        while game.moves.len() == before {
            game.take(&feed.next().await?.ok_or("the feed has ended")?.point);
        }
    }
    Ok(game.board())
}

#[derive(Default)]
struct Game {
    moves: Vec<Move>,
}

struct Move {
    hash: Hash,
    player: Identifier,
    square: u8,
}

impl Game {
    /// Anyone in the project can write here, so what is not a legal move is passed over.
    fn take(&mut self, point: &Point) {
        if let (Some(player), Some(square)) = (point.signer(), self.free_square(point.data()))
            && point.link("prev") == self.moves.last().map(|last| last.hash)
            && self.is_turn_of(player)
            && self.result().is_none()
        {
            let hash = point.hash();
            self.moves.push(Move {
                hash,
                player,
                square,
            });
        }
    }

    /// The first two who move are the players.
    fn is_turn_of(&self, player: Identifier) -> bool {
        match &self.moves[..] {
            [] => true,
            [first] => first.player != player,
            [.., before_last, _] => before_last.player == player,
        }
    }

    fn free_square(&self, text: &[u8]) -> Option<u8> {
        match *text {
            [square @ b'1'..=b'9'] if self.mark(square) == '.' => Some(square),
            _ => None,
        }
    }

    fn mark(&self, square: u8) -> char {
        let turn = self.moves.iter().position(|made| made.square == square);
        turn.map_or('.', |turn| ['X', 'O'][turn % 2])
    }

    fn result(&self) -> Option<String> {
        let has_won = |mark: &char| {
            LINES
                .iter()
                .any(|line| line.iter().all(|&square| self.mark(square) == *mark))
        };
        let winner = ['X', 'O'].into_iter().find(has_won);
        winner
            .map(|mark| format!("{mark} wins"))
            .or_else(|| (self.moves.len() == 9).then(|| "a draw".into()))
    }

    fn board(&self) -> String {
        let row = |line: &[u8; 3]| {
            line.iter()
                .map(|&square| self.mark(square))
                .collect::<String>()
        };
        LINES[..3]
            .iter()
            .map(row)
            .chain(self.result())
            .collect::<Vec<_>>()
            .join("\n")
    }
}
