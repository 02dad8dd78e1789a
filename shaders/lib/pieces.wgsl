// Where `moments` leaves the sums that `fold` adds up.

// The first quad of a piece's matrix in `systems`. The pieces take `piece_slots` places in turn.
fn piece_at(piece: u32) -> u32 {
    return params.pieces_at + piece % params.piece_slots * params.depth * QUADS;
}
