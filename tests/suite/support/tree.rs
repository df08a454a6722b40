//! A small tree with the shapes that break readers.

use std::fs;

use super::Sandbox;

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

impl Sandbox {
    /// Makes the folder `tree`, unless it is there.
    pub fn tree(&self) {
        if self.path("tree").exists() {
            return;
        }
        self.write("tree/small", "small\n");
        self.write("tree/file", noise(1, 20_000));
        self.write("tree/big", noise(2, 300_000));
        self.write("tree/a/comma,quote'and\"space é", "odd\n");
        self.write("tree/a/sub/deep", "deep\n");
        self.write("tree/a/holes", "");
        (1..=7).for_each(|piece| self.patch("tree/a/holes", piece * 65536, &noise(piece, 4096)));
        (0..100).for_each(|number| {
            self.write(
                &format!("tree/many/a-fairly-long-name-with-an-é-and-the-number-{number}"),
                "",
            )
        });
        fs::hard_link(self.path("tree/file"), self.path("tree/a/hard")).unwrap();
        self.ok(&format!(
            "mkdir tree/b; mkfifo tree/fifo; ln -s small tree/link; ln -s {} tree/a/long-link",
            "x".repeat(70)
        ));
    }
}
