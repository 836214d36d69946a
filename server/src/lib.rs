//! The Strop server: spaces, projects, people and their doors.
