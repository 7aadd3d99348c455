/* A reply that does not reach the kernel must leave no reference behind. No real mount can be made
 * to refuse one reply, so these tests play the kernel, over a pipe. */
#include <fcntl.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/mount/operations.h"
#include "fs/store/write/node_table.h"
#include "tests/support/stores.h"
#include "tests/support/unit.h"

#define MESSAGE_MAX 4096

static struct scratch scratch;
static struct mount mount;
static int replies[2];

static void send_request(uint32_t opcode, fuse_ino_t ino, struct bytes arguments, const char *name)
{
    struct sink message = {0};
    size_t name_size = name ? strlen(name) + 1 : 0;
    const struct fuse_in_header header = {
        .len = (uint32_t)(sizeof header + arguments.size + name_size),
        .opcode = opcode,
        .unique = 1,
        .nodeid = ino,
        .uid = geteuid(),
        .gid = getegid(),
    };
    sink_put(&message, &header, sizeof header);
    sink_put(&message, arguments.data, arguments.size);
    sink_put(&message, name ? name : "", name_size);
    assert_ok(sink_error(&message));
    fuse_session_process_buf(mount.session,
                             &(struct fuse_buf){.size = message.size, .mem = message.data});
    sink_free(&message);
}

/* Takes the first bytes of a reply, which must report success. */
static void receive(void *out, size_t size)
{
    struct {
        struct fuse_out_header header;
        uint8_t body[MESSAGE_MAX];
    } reply;
    require(read(replies[0], &reply, sizeof reply) >= (ssize_t)(sizeof reply.header + size));
    assert_ok(reply.header.error);
    memcpy(out, reply.body, size);
}

/* libfuse complains of each one on standard error. */
static void refuse_replies(void)
{
    require(dup2(replies[0], replies[1]) >= 0);
}

static int set_up(void **state)
{
    char program[] = "test", device[32];
    struct fuse_args arguments = FUSE_ARGS_INIT(1, (char *[]){program});
    const struct fuse_lowlevel_ops operations = mount_operations();
    const struct fuse_init_in init = {.major = FUSE_KERNEL_VERSION,
                                      .minor = FUSE_KERNEL_MINOR_VERSION};
    struct fuse_init_out agreed;

    (void)state;
    scratch = scratch_new();
    mount = (struct mount){.store = store_at(&scratch, STORE_ADOPT),
                           .search_name = SEARCH_NAME_DEFAULT};
    require(mount.store && pipe(replies) == 0);
    assert_ok(write_by_path(mount.store, "file", bytes_of_string("text")));
    assert_ok(make_directory(mount.store, "directory"));

    mount.session = fuse_session_new(&arguments, &operations, sizeof operations, &mount);
    fuse_opt_free_args(&arguments);
    snprintf(device, sizeof device, "/dev/fd/%d", replies[1]);
    require(mount.session && fuse_session_mount(mount.session, device) == 0);
    send_request(FUSE_INIT, 0, bytes_of(&init, sizeof init), NULL);
    receive(&agreed, sizeof agreed.major);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    fuse_session_destroy(mount.session);
    close(replies[0]);
    assert_ok(store_close(mount.store));
    scratch_remove(&scratch);
    return 0;
}

static uint64_t references_to(const char *path)
{
    struct node *node;
    require(node_resolve(mount.store, path, &node) == 0);
    uint64_t others = node->references - 1;
    node_release(mount.store, node, 1);
    return others;
}

TEST(a_listing_holds_its_entries_only_if_it_arrives)
{
    const struct fuse_open_in opening = {0};
    struct fuse_open_out opened;
    struct fuse_entry_out first;
    send_request(FUSE_OPENDIR, FUSE_ROOT_ID, bytes_of(&opening, sizeof opening), NULL);
    receive(&opened, sizeof opened);
    const struct fuse_read_in listing = {.fh = opened.fh, .size = MESSAGE_MAX};

    send_request(FUSE_READDIRPLUS, FUSE_ROOT_ID, bytes_of(&listing, sizeof listing), NULL);
    receive(&first, sizeof first);
    assert_int_equal(references_to("file"), 1);
    assert_int_equal(references_to("directory"), 1);

    refuse_replies();
    send_request(FUSE_READDIRPLUS, FUSE_ROOT_ID, bytes_of(&listing, sizeof listing), NULL);
    assert_int_equal(references_to("file"), 1);
    assert_int_equal(references_to("directory"), 1);

    const struct fuse_release_in release = {.fh = opened.fh};
    send_request(FUSE_RELEASEDIR, FUSE_ROOT_ID, bytes_of(&release, sizeof release), NULL);
}

TEST(a_lost_entry_or_handle_holds_nothing)
{
    struct fuse_entry_out found;
    send_request(FUSE_LOOKUP, FUSE_ROOT_ID, bytes_of_string(""), "file");
    receive(&found, sizeof found);
    const struct fuse_link_in link = {.oldnodeid = found.nodeid};
    const struct fuse_open_in opening = {.flags = O_RDWR};
    const struct fuse_mkdir_in making = {.mode = 0755};
    const struct fuse_create_in creation = {.flags = O_RDWR, .mode = 0644};

    refuse_replies();
    send_request(FUSE_LOOKUP, FUSE_ROOT_ID, bytes_of_string(""), "file");
    send_request(FUSE_LINK, FUSE_ROOT_ID, bytes_of(&link, sizeof link), "link");
    send_request(FUSE_OPEN, found.nodeid, bytes_of(&opening, sizeof opening), NULL);
    assert_int_equal(references_to("link"), 1);
    assert_int_equal(node_count_mappers(node_of(&mount, found.nodeid), 0), 0);
    send_request(FUSE_MKDIR, FUSE_ROOT_ID, bytes_of(&making, sizeof making), "made");
    assert_int_equal(references_to("made"), 0);
    send_request(FUSE_CREATE, FUSE_ROOT_ID, bytes_of(&creation, sizeof creation), "created");
    assert_int_equal(references_to("created"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_listing_holds_its_entries_only_if_it_arrives, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_lost_entry_or_handle_holds_nothing, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
