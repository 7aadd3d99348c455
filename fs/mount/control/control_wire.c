#include "fs/mount/control/control_wire.h"

void wire_put_string(struct sink *out, struct bytes string)
{
    sink_put_varint(out, string.size);
    sink_put(out, string.data, string.size);
    sink_put_int(out, 0, 1);
}

struct bytes wire_take_string(struct cursor *cursor)
{
    struct bytes string = cursor_take(cursor, cursor_varint(cursor));
    cursor->failed |= cursor_int(cursor, 1) != 0;
    return string;
}

void wire_put_event(struct sink *out, struct control_event event)
{
    sink_put_int(out, event.type, 1);
    sink_put_varint(out, event.number);
    wire_put_string(out, event.text);
}

struct control_event wire_take_event(struct cursor *cursor)
{
    struct control_event event = {.type = (uint8_t)cursor_int(cursor, 1)};
    event.number = cursor_varint(cursor);
    event.text = wire_take_string(cursor);
    return event;
}
