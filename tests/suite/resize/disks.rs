//! Partitions and whole disks, with sfdisk as the judge of their tables.

use crate::support::Sandbox;

const MIB: u64 = 1 << 20;
const TWO: &str = "start=2048,size=1M,bootable\nstart=8192,size=40M\n";
const LOGICAL: &str =
    "start=2048,size=1M\nstart=4096,size=43M,type=5\nstart=4100,size=1M\nstart=8192,size=40M\n";

impl Sandbox {
    /// Makes `disk`, which has `before.img` at 4 MiB, and a boot loader before that.
    pub(super) fn disk_of(&self, label: &str, partitions: &str, size: &str) {
        self.write("table", format!("label: {label}\n{partitions}"));
        self.ok(&format!(
            "rm -f disk; truncate -s {size} disk; sfdisk -q disk < table"
        ));
        self.patch("disk", 0, b"boot code");
        self.patch("disk", 32 << 10, b"boot loader");
        self.ok("dd if=before.img of=disk bs=1M seek=4 conv=notrunc,sparse; cp disk old-disk");
    }

    /// The table but for the sizes, and then the size of the partition at 4 MiB, which is copied
    /// to `a.img`.
    pub(super) fn read_disk(&self, disk: &str) -> (String, u64) {
        let listed = self.exits(0, &format!("sfdisk --dump {disk}"));
        assert_eq!(listed.err, "");
        assert!(
            self.ok(&format!("sfdisk --verify {disk} 2>&1"))
                .contains("No errors detected")
        );
        let own = listed
            .out
            .lines()
            .find(|line| line.contains(" 8192,"))
            .unwrap();
        let sectors = own
            .split("size=")
            .nth(1)
            .unwrap()
            .split(',')
            .next()
            .unwrap();
        let size = sectors.trim().parse::<u64>().unwrap() * 512;
        self.ok(&format!(
            "dd if={disk} of=a.img bs=1M skip=4 count={size} iflag=count_bytes conv=sparse"
        ));
        let rest = format!(
            "sfdisk --dump {disk} | grep -v last-lba | sed 's/{disk}//; s/size= *[0-9]*//'"
        );
        (self.ok(&rest), size)
    }
}

#[test]
fn the_last_partition_and_the_file_follow() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext2");
    for (label, partitions, backup) in
        [("dos", TWO, 0), ("dos", LOGICAL, 0), ("gpt", TWO, 33 * 512)]
    {
        sandbox.disk_of(label, partitions, "46M");
        let (table, _) = sandbox.read_disk("disk");
        for size in ["minimum", "300M", "20M"] {
            sandbox.ok(&format!("fsaudit resize disk {size}; fsaudit audit disk"));
            let (new_table, bytes) = sandbox.read_disk("disk");
            assert_eq!(new_table, table);
            assert_eq!(sandbox.length("disk"), 4 * MIB + bytes + backup);
            assert!(
                size == format!("{}M", bytes / MIB) || bytes < 2 * MIB,
                "{size}: {bytes}"
            );
            sandbox.assert_conserved();
            sandbox.ok("cmp -n 440 disk old-disk; cmp -i 32K -n 2000K disk old-disk");
            let headers = sandbox.ok("grep -ao 'EFI PART' disk | wc -l || true");
            assert_eq!(headers.trim(), if backup > 0 { "2" } else { "0" });
        }
    }
}

#[test]
fn a_partition_before_another_grows_only_into_the_gap() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4");
    for (label, partitions, own, obstacle) in [
        (
            "gpt",
            "start=8192,size=40M\nstart=50M,size=1M\n",
            1,
            "partition 2",
        ),
        (
            "dos",
            "start=2048,size=43M,type=5\nstart=8192,size=40M\nstart=50M,size=1M\n",
            5,
            "partition 2",
        ),
    ] {
        sandbox.disk_of(label, partitions, "52M");
        sandbox.patch("disk", 50 * MIB, b"a neighbour");
        sandbox.refuses(&format!("fsaudit resize disk#{own} 47M"), obstacle);
        sandbox.refuses("fsaudit resize disk 47M", "its last partition, number 2");
        for size in [46, 10] {
            sandbox.ok(&format!("fsaudit resize disk#{own} {size}M"));
            assert_eq!(sandbox.read_disk("disk").1, size * MIB);
            sandbox.assert_conserved();
        }
        let disk = sandbox.read("disk");
        assert_eq!(disk.len(), 52 << 20);
        assert!(disk[14 << 20..50 << 20].iter().all(|&byte| byte == 0));
        assert!(disk[50 << 20..].starts_with(b"a neighbour"));
    }
}

#[test]
fn data_after_the_last_partition_is_not_cut_off() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4");
    sandbox.disk_of("gpt", TWO, "46M");
    sandbox.patch("disk", 45 * MIB, b"bootcmd=run");
    sandbox.ok("cp disk old-disk");
    sandbox.refuses("fsaudit resize disk minimum", "offset 46137344");
    sandbox.ok("cmp disk old-disk");
}

#[test]
fn a_hybrid_mbr_follows_its_gpt() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4 -b 4096");
    let entry = |kind: u8, start: u32, sectors: u32| {
        [
            [0; 4],
            [kind, 0, 0, 0],
            start.to_le_bytes(),
            sectors.to_le_bytes(),
        ]
        .concat()
    };
    let word = |at: u64| {
        sandbox
            .ok(&format!("od -An -tu4 -j{at} -N4 disk"))
            .trim()
            .to_owned()
    };
    sandbox.disk_of("gpt", TWO, "46M");
    let entries = [
        entry(0xee, 1, 8191),
        entry(0x83, 8192, 81920),
        entry(0xee, 90112, 4096),
    ];
    sandbox.patch("disk", 446, &entries.concat());
    sandbox.refuses("fsaudit resize disk 3T", "hybrid MBR");
    sandbox.ok("fsaudit resize disk 20M");
    assert_eq!(
        [458, 474, 486, 490].map(word),
        ["8191", "40960", "49152", "33"]
    );
}
