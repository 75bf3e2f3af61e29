/* A Spin model of the shared table. scripts/model runs it, and docs/internals/table.md says what it covers.
 *
 * The log is an atomic array with a floor; unilog.pml checks the real one. Otherwise each d_step is one shared
 * access and the private work up to the next. Only the keeper writes the table, so its own loads count as
 * private. Variables are zeroed once they are dead, which merges states and changes nothing else.
 */

#define LOOKUP 1 /* looks a key up */
#define SCAN 2   /* pins a version and scans it */
#define WRITE 3  /* appends an entry, whose response is what the key held before */

#ifndef CLIENT
#define CLIENT LOOKUP
#endif
#ifndef ENTRIES
#define ENTRIES 3 /* at most 4 */
#endif
#ifndef KEYS
#define KEYS 1 /* at most 2; all have the same hash */
#endif
#ifndef PUTS
#define PUTS 0 /* whether there are calls with Effect::replaces_key */
#endif
#ifndef RECORDS
#define RECORDS 2 /* from 2 to 4; the keeper stands still while none is free */
#endif
#ifndef ROOTS
#define ROOTS 1 /* TableHeader::kRoots; with 1, a root is read and written in one step */
#endif
#ifndef REBUILDS
#define REBUILDS 0 /* how often the index is written anew */
#endif
#ifndef MOVES
#define MOVES 0 /* how often a record is moved; with any, a value may also outgrow its record */
#endif
#ifndef KILLS
#define KILLS 0 /* how often the keeper is killed, at any step, and succeeded */
#endif
#ifndef FREEZE
#define FREEZE 0 /* whether the keeper may stop for ever, after which the client's steps are counted */
#endif
#ifndef BUG
#define BUG none
#endif

/* The first five are shm::Bug. */
#define none 0
#define no_table_validation 1
#define no_old_versions 2
#define no_pin_recheck 3
#define no_undo 4
#define no_second_grace 5
#define no_root_recheck 6
#define no_index_grace 7
#define no_floor_limit 8
#define no_response_first 9
#define no_pin_search 10
#define no_own_response 11

#define FOREVER 255
#define ERASED 255
#define RESPONSE KEYS /* the key of the writer's last response */
#if CLIENT == WRITE
#define PLACES (KEYS + 1)
#else
#define PLACES KEYS
#endif
#define INDEXES (1 + KILLS + REBUILDS)
#define PLACE(index, number) places[(index) * PLACES + (number)]
#define IS_RECORD(word) ((word) != 0 && (word) != ERASED)

/* A value has a bit for each entry that went into it, so one that is lost or applied twice shows. A key that
 * holds 0 is missing. */
#define ADD 0
#define DELETE 1
#define PUT 2
#define AFTER(p, held) (method[p] == DELETE -> 0 : (method[p] == ADD -> (held) : 0) + (1 << (p)))
#define RESPONSE_OF(p, held) (((p) + 1) << ENTRIES | (held))

/* The log. */
byte method[ENTRIES], key_of[ENTRIES], tail, floor;
byte responds; /* 1 + the position of the writer's entry */

/* The table. Records are numbered from 1. */
byte published, root_version[ROOTS], root_position[ROOTS], root_index[ROOTS];
byte intact, barrier;
byte born[RECORDS + 1], died[RECORDS + 1], key_in[RECORDS + 1], value_in[RECORDS + 1], link[RECORDS + 1];
byte places[INDEXES * PLACES];
byte pin; /* the kernel's lock: 1 + the pinned version, or 0 */
bool frozen;

#define NEWEST(field) field[published % ROOTS]

/* These are always 0. They put a name into Spin's report of a failed check. */
hidden byte right_value, right_scan, right_response, right_root, in_call, new_root, step_bound, taken_over;
#define CHECK(name, condition) assert(name || (condition))

hidden byte i, j, truth; /* within one step */

/* `pc` names a process's next access. */
mtype = {
  IDLE, DONE,
  ALLOCATE, FILL_KEY, FILL_VALUE, SET_LINK, SET_ALIVE, SWING, END_OLD, WRITE_ROOT, COUNT_ROOT,
  FIND_PINS, SET_INTACT, UNLINK, EMPTY_PLACES, COPY_INDEX, NEW_INDEX, UNDO,
  TAKE_ROOT, COPY_VERSION, COPY_POSITION, CHECK_ROOT, FIND_TAIL, TAKE_IN, RUN_CALL, RETURN,
  READ_PLACE, READ_KEY, READ_BORN, READ_LINK, CHECK_LINK, READ_DIED, READ_VALUE, VALIDATE,
  LOCK, RECHECK, SCAN_DIED, SCAN_BORN, SCAN_ITEM
};

/* Sets `truth` to what a key holds after `count` entries. */
inline replay(which, count) {
  truth = 0;
  for (i : 0 .. ENTRIES - 1) { truth = (i < count && key_of[i] == which -> AFTER(i, truth) : truth) }
}

inline append(what, which) { method[tail] = what; key_of[tail] = which; tail++ }

/* All other clients. */
active proctype others() {
  do
  :: d_step { tail < ENTRIES -> append(ADD, 0) }
  :: d_step { tail < ENTRIES && tail > 0 -> append(DELETE, 0) }
#if PUTS
  :: d_step { tail < ENTRIES && tail > 0 -> append(PUT, 0) }
#endif
#if KEYS > 1
  :: d_step { tail < ENTRIES && tail > 0 -> append(ADD, 1) }
#endif
  od
}

#include "table_keeper.pml"
#include "table_client.pml"
