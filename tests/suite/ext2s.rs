//! Sharing blocks, against a simple model.

use std::collections::BTreeMap;

use crate::support::{Sandbox, noise};

/// Made of few different blocks and some holes, so that there is much to share.
fn random_file(sandbox: &Sandbox, random: &mut fastrand::Rng) -> Vec<u8> {
    sandbox.write("new", "");
    for piece in 0..random.choice([0, 1, 3, 9, 80]).unwrap() {
        if random.u8(..6) > 0 {
            sandbox.patch("new", piece * 4096, &noise(random.u64(..2), 4096));
        }
    }
    sandbox.read("new")
}

#[test]
fn random_sequences_match_the_model() {
    for seed in 0..4 {
        let (sandbox, mut random, mut model) = (
            Sandbox::new(),
            fastrand::Rng::with_seed(seed),
            BTreeMap::<String, Vec<u8>>::new(),
        );
        sandbox.ok("mke2fs -qF -t ext2 -b 1024 -g 2048 a.img 8M; robin convert a.img");
        for step in 0..30 {
            let name = format!("/{step}{}", "n".repeat(random.usize(..200)));
            let existing = random.choice(model.keys().cloned().collect::<Vec<_>>());
            match (random.u8(..7), existing) {
                (0 | 1, Some(source)) => {
                    sandbox.ok(&format!("ext2sutils dup a.img {source} {name}"));
                    model.insert(name, model[&source].clone());
                }
                (2, Some(victim)) => {
                    sandbox.ok(&format!("ext2sutils rm a.img 2{victim}"));
                    model.remove(&victim);
                }
                (3 | 4, Some(first)) => {
                    let others: Vec<_> = model.keys().filter(|_| random.bool()).cloned().collect();
                    sandbox.ok(&format!(
                        "ext2sutils share a.img {first} {}",
                        others.join(" ")
                    ));
                }
                _ => {
                    model.insert(name.clone(), random_file(&sandbox, &mut random));
                    sandbox.ok(&format!("fsaudit add a.img new {name}"));
                }
            }
            assert_eq!(
                sandbox.ok("robin check a.img; fsaudit audit a.img"),
                "a.img: clean\n"
            );
            sandbox.ok("rm -rf out; mkdir out; debugfs -R 'rdump / out' a.img");
            assert_eq!(
                std::fs::read_dir(sandbox.path("out")).unwrap().count(),
                model.len() + 2
            );
            model.iter().for_each(|(name, content)| {
                assert!(
                    sandbox.read(&format!("out{name}")) == *content,
                    "seed {seed}, step {step}"
                )
            });
            let said = sandbox.complaints("a.img").unwrap_or_default();
            let is_about_sharing =
                |line: &str| line.starts_with("Clone") || line.starts_with("Delete file");
            assert!(
                said.lines()
                    .all(|line| !line.ends_with("? no") || is_about_sharing(line)),
                "{said}"
            );
        }
    }
}

#[test]
fn the_commands_print_what_the_course_expects() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/one", noise(1, 1024).repeat(13));
    sandbox.write("tree/two", noise(1, 1024).repeat(13));
    sandbox.ok("fsaudit mkfs ext2s a.img --from tree --size 200K");
    insta::assert_snapshot!(sandbox.ok("for command in 'share a.img /one /two' 'dup a.img 13 2/three' 'rm a.img /one' 'rm a.img /two' 'rm a.img /three'; do echo \"\\$ $command\"; ext2sutils $command; done"));
}

#[test]
fn a_directory_grows_through_an_indirect_block_and_a_shared_attribute_block_is_counted() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024 -I 128", "4M");
    sandbox.debugfs("ea_set /small user.a b");
    let printed = sandbox.ok("robin convert a.img; for n in $(seq 40); do ext2sutils dup a.img /small /b/$(printf %0250d $n); done");
    assert_eq!(
        printed
            .lines()
            .filter(|line| line.parse::<i64>().is_err() && line.starts_with(char::is_numeric))
            .count(),
        1,
        "one growth takes two blocks"
    );
    sandbox.ok("ext2sutils rm a.img /small; fsaudit rm -r a.img /b");
    sandbox.assert_sound("a.img");
}

#[test]
fn only_recount_takes_wrong_counters() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("fsaudit inject samples/healthy/ext2s.img --fault counter-high --output a.img");
    sandbox.refuses("robin check a.img", "its counter is");
    sandbox.refuses("ext2sutils rm a.img /etc/hostname", "damaged");
    assert_eq!(sandbox.ok("robin update a.img; robin check a.img"), "");
    for (command, cause) in [
        ("rm a.img /.block_refmap", "counters"),
        ("dup a.img 2 /x", "not a regular file"),
        ("share a.img /home/todo", "not a regular file"),
    ] {
        sandbox.refuses(&format!("ext2sutils {command}"), cause);
    }
    sandbox.refuses("robin convert a.img", "already");
}
