"""The inputs of the benchmarks. Each is made once, in the current folder."""
import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path


def shell(command, statuses=(0,)):
    """Returns the seconds that a command took, and its peak memory in MiB."""
    start = time.perf_counter()
    child = subprocess.Popen(command, shell=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def workload(name, build):
    if not os.path.exists(name):
        print(f"making {name}", file=sys.stderr)
        shell("rm -rf unfinished")
        # A command's peak memory starts from ours, so ours must stay small.
        builder = multiprocessing.get_context("fork").Process(target=build, args=["unfinished"])
        builder.start()
        builder.join()
        if builder.exitcode != 0:
            sys.exit(f"could not make {name}")
        os.rename("unfinished", name)
    return name


def tree(files):
    def build(root):
        noise = random.Random(files)
        for number in range(files):
            folder = Path(root, f"d{number // 2500}", f"d{number // 50}")
            if number % 50 == 0:
                folder.mkdir(parents=True)
            (folder / f"file-{number:07}-{noise.getrandbits(24):06x}.dat").write_bytes(bytes([1]) * noise.choice((0, 200, 1000, 3000, 8000)))
    return workload(f"tree-{files}", build)


def image(kind, files, size):
    def build(path):
        shell(f"mke2fs -qF -t {kind} {f'-N {files * 6 // 5} -d {tree_of}' if files else ''} {path} {size}")
    name = f"{kind.split()[0]}-{files}.img"
    tree_of = tree(files) if files and not os.path.exists(name) else None
    return workload(name, build)


def archive(name, members):
    """A tar archive of empty files, or of directories where a name ends in a slash."""
    def build(path):
        with tarfile.open(path, "w", format=tarfile.GNU_FORMAT) as out:
            for member in members:
                info = tarfile.TarInfo(member)
                info.type = tarfile.DIRTYPE if member.endswith("/") else tarfile.REGTYPE
                out.addfile(info)
                out.members.clear()
    return workload(name, build)


def built(name, source, flags=""):
    return workload(name, lambda path: shell(f"fsaudit mkfs ext4 {path} --from {source} {flags}"))


def fragmented(extents):
    def build(root):
        os.mkdir(root)
        with open(f"{root}/file", "wb") as file:
            for piece in range(extents):
                os.pwrite(file.fileno(), b"x", piece * 8192)
    return built(f"extents-{extents}.img", workload(f"extents-{extents}", build))


def leaky(blocks):
    def build(path):
        shell(f"mke2fs -qF -t ext2 -b 1024 -N 64 {path} {blocks * 2}K && debugfs -w -R 'setb 2000 {blocks}' {path}")
    return workload(f"leaky-{blocks}.img", build)


def twins(mebibytes):
    def build(path):
        shell(f"rm -rf pair; mkdir pair; head -c {mebibytes}M /dev/urandom > pair/a; cp pair/a pair/b")
        shell(f"fsaudit mkfs ext2s {path} --from pair --block-size 1024 && rm -r pair")
    shutil.copy(workload(f"twins-{mebibytes}.img", build), "edited.img")
    shell("sync")
    return "fsaudit share edited.img /a /b"


def aged(files):
    """What Linux leaves after much use: a label on every inode, hashed directories, links, fragments and gaps."""
    noise = random.Random(files)

    def labelled(path):
        os.setxattr(path, "security.selinux", b"system_u:object_r:var_lib_t:s0\0", follow_symlinks=False)
        return path

    def write(path):
        kind = noise.randrange(100)
        if kind < 8:
            path.symlink_to("../" * noise.choice((1, 3, 30)) + "shared")
        else:
            with open(path, "wb") as file:
                for piece in range(noise.choice((2, 4, 8)) if kind < 13 else 1):
                    os.pwrite(file.fileno(), bytes([1]) * noise.randrange(1, 4000), piece << 14)
        return labelled(path)

    def fill(root):
        folders, paths = [root], []
        while len(paths) < files:
            folder = noise.choice(folders) / f"folder-{len(folders)}"
            folder.mkdir()
            folders.append(labelled(folder))
            # Most directories are small, and most files are in large ones.
            for _ in range(min(int(4 * noise.paretovariate(1.15)), 8000, files - len(paths))):
                paths.append(write(folder / f"{noise.getrandbits(noise.randrange(16, 96)):x}.{len(paths)}"))
        for path in noise.sample(paths, files * 15 // 100):
            path.unlink()

    def build(path):
        with tempfile.TemporaryDirectory() as root:
            shell(f"mke2fs -qF -t ext4 {path} 32G && mount -o loop {path} {root}")
            try:
                fill(Path(root))
            finally:
                shell(f"umount {root}")
    return workload(f"aged-{files}.img", build)


def programs():
    """Real content, which packs as real images do."""
    def build(path):
        shell("rm -rf programs; mkdir programs; cp -a /usr/bin /usr/include /usr/share/doc programs")
        shell(f"mke2fs -qF -t ext4 -d programs {path} 2G && rm -rf programs")
    return workload("programs.img", build)


def packed(name, packer, source):
    return workload(name, lambda path: shell(f"{packer} < {source} > {path}"))


def copied(source):
    return workload(f"copy-of-{source}", lambda path: shell(f"cp --sparse=always {source} {path}"))


def damaged(source):
    faults = "--fault link-count --fault block-duplicate --fault entry-unallocated-inode --seed 1"
    return workload(f"damaged-{source}", lambda path: shell(f"fsaudit inject {source} {faults} --output {path}"))
