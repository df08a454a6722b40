/* Writes the image of samples/assignments/ext2-create by hand. Each MISTAKE is one that students make. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum mistake { NONE, ALL_ONES, INVERTED, BIT_LATE, HIGH_BIT_FIRST, FROM_ZERO, WRONG_SLOT, SLOW_LINK, MAGIC, TOO_FEW_INODES };
#ifndef MISTAKE
#define MISTAKE NONE
#endif

enum { BLOCK = 1024, BLOCKS = 1024, INODE_SIZE = 128 };
enum { SUPERBLOCK = 1, DESCRIPTORS, BLOCK_BITMAP, INODE_BITMAP, TABLE };
enum { ROOT_BLOCK = 21, LOST_BLOCK, FILE_BLOCK, LINK_BLOCK };
enum { ROOT = 2, LOST = 11, HELLO_WORLD, HELLO };

static uint8_t image[BLOCKS][BLOCK];

static void put(uint8_t *at, uint32_t value, int width) {
    for (int byte = 0; byte < width; byte++) at[byte] = value >> 8 * byte;
}

static uint8_t *inode(int number, int mode, int size, int links, int block) {
    int slot = number - 1 + (MISTAKE == FROM_ZERO) + 5 * (MISTAKE == WRONG_SLOT && number == HELLO_WORLD);
    uint8_t *at = (uint8_t *)image + TABLE * BLOCK + slot * INODE_SIZE;
    put(at, mode, 2);
    put(at + 4, size, 4);
    put(at + 26, links, 2);
    put(at + 28, block ? 2 : 0, 4);
    put(at + 40, block, 4);
    return at;
}

static int entry(int block, int offset, int number, const char *name, int is_last) {
    int length = is_last ? BLOCK - offset : (int)(8 + strlen(name) + 3) / 4 * 4;
    put(image[block] + offset, number, 4);
    put(image[block] + offset + 4, length, 2);
    put(image[block] + offset + 6, strlen(name), 2);
    memcpy(image[block] + offset + 8, name, strlen(name));
    return offset + length;
}

static void mark(int bitmap, int bit) {
    image[bitmap][bit / 8] |= MISTAKE == HIGH_BIT_FIRST ? 0x80 >> bit % 8 : 1 << bit % 8;
}

int main(void) {
    int inodes = MISTAKE == TOO_FEW_INODES ? 64 : 128;
    int last_block = MISTAKE == SLOW_LINK ? LINK_BLOCK : FILE_BLOCK;
    int table_end = TABLE + inodes * INODE_SIZE / BLOCK;
    int free_blocks = BLOCKS - 1 - last_block + ROOT_BLOCK - table_end;

    uint32_t first_fields[] = {inodes, BLOCKS, 0, free_blocks, inodes - HELLO, 1, 0, 0, 8192, 8192, inodes};
    for (int field = 0; field < 11; field++) put(image[SUPERBLOCK] + 4 * field, first_fields[field], 4);
    put(image[SUPERBLOCK] + 56, MISTAKE == MAGIC ? 0x53ef : 0xef53, 2);
    put(image[SUPERBLOCK] + 58, 1, 2);
    put(image[SUPERBLOCK] + 60, 1, 2);
    for (int field = 0; field < 3; field++) put(image[DESCRIPTORS] + 4 * field, BLOCK_BITMAP + field, 4);
    put(image[DESCRIPTORS] + 12, free_blocks, 2);
    put(image[DESCRIPTORS] + 14, inodes - HELLO, 2);
    put(image[DESCRIPTORS] + 16, 2, 2);

    for (int bit = 0; bit < 8 * BLOCK; bit++) {
        int block = bit + 1 - (MISTAKE == BIT_LATE);
        int is_used = (block > 0 && block < table_end) || (block >= ROOT_BLOCK && block <= last_block);
        if (bit >= BLOCKS - 1 || MISTAKE == ALL_ONES || is_used != (MISTAKE == INVERTED)) mark(BLOCK_BITMAP, bit);
        if (bit < HELLO || bit >= inodes) mark(INODE_BITMAP, bit);
    }

    inode(ROOT, 040755, BLOCK, 3, ROOT_BLOCK);
    inode(LOST, 040755, BLOCK, 2, LOST_BLOCK);
    inode(HELLO_WORLD, 0100644, 12, 1, FILE_BLOCK);
    memcpy(image[FILE_BLOCK], "Hello world\n", 12);
    uint8_t *link = inode(HELLO, 0120777, 11, 1, MISTAKE == SLOW_LINK ? LINK_BLOCK : 0);
    memcpy(MISTAKE == SLOW_LINK ? image[LINK_BLOCK] : link + 40, "hello-world", 11);

    int offset = entry(ROOT_BLOCK, entry(ROOT_BLOCK, 0, ROOT, ".", 0), ROOT, "..", 0);
    offset = entry(ROOT_BLOCK, offset, LOST, "lost+found", 0);
    entry(ROOT_BLOCK, entry(ROOT_BLOCK, offset, HELLO_WORLD, "hello-world", 0), HELLO, "hello", 1);
    entry(LOST_BLOCK, entry(LOST_BLOCK, 0, LOST, ".", 0), ROOT, "..", 1);

    FILE *file = fopen("base.img", "wb");
    return !file || fwrite(image, sizeof image, 1, file) != 1 || fclose(file);
}
