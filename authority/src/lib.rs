//! Strop's membership authority: tickets, members and credentials.
