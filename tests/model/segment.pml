/* The sizes, the shared words, and what only the checks can see. scripts/model sets the sizes. */

#ifndef SLOTS
#define SLOTS 2 /* at most 3, each with one client at a time */
#endif
#ifndef CELLS
#define CELLS 3
#endif
#ifndef POOL
#define POOL 0 /* chunks besides the reserves */
#endif
#ifndef WORDS
#define WORDS 1 /* in a chunk; a plain node is one word */
#endif
#ifndef APPENDS
#define APPENDS 12 /* a digit for each slot, slot 0 last */
#endif
#ifndef FAST
#define FAST 0 /* Appender::fast_attempts_ */
#endif
#ifndef CHAINS
#define CHAINS 0 /* clients of the slots below this may write chained nodes */
#endif
#ifndef SEARCH
#define SEARCH 0 /* 1: find_tail load by load; 0: in one step, which the check `true_tail` justifies */
#endif
#ifndef READER
#define READER 0
#endif
#ifndef MORTAL
#define MORTAL 0 /* at most 2: clients of the slots below this may leave, or die at any access */
#endif
#ifndef HEIRS
#define HEIRS 1 /* how often a slot is claimed again */
#endif
#ifndef REAPER
#define REAPER MORTAL
#endif
#ifndef RECLAIMER
#define RECLAIMER 1
#endif
#ifndef BUG
#define BUG none
#endif

/* The first six are shm::Bug. The others show that the checks on clearing up can fail. */
#define none 0
#define no_helping 1
#define no_settle 2
#define no_floor_recheck 3
#define no_ticket 4
#define no_headroom 5
#define no_validation 6
#define no_generation 7
#define no_finish 8

#define CHUNKS (SLOTS + POOL)
#define NONE 255

/* The words have the fields of the real ones, in a byte. */
#define OFFSET(w) ((w) & 15)
#define ANNOUNCED 16
#define LAPS(w) ((w) >> 5)
#define DECIDED(p, w) (LAPS(w) > (p) / CELLS)
#define OVERWRITTEN(p, w) (LAPS(w) > (p) / CELLS + 1)
#define CELL(p) cells[(p) % CELLS]
#define PENDING 128
#define ANNOUNCEMENT(ticket, offset) (PENDING | (BUG == no_ticket -> 0 : (ticket) << 4) | (offset))
#define OWNED 128
#define OWNER(slot, generation) (OWNED | (BUG == no_generation -> 0 : (generation) << 2) | (slot))
#define IN_USE(s) ((s) & 1)

/* A node's word names its invocation:  chained | slot | serial number. */
#define CHAINED 64
#define SLOT_OF(node) (((node) >> 4) & 3)

byte floor;
byte cells[CELLS];
byte announce[SLOTS];
byte tickets[SLOTS];
byte state[SLOTS] = 3; /* each slot starts with a holder of generation 1 */
bool locked[SLOTS] = true;
byte owner[CHUNKS];
byte memory[CHUNKS * WORDS];
byte link[CHUNKS];

/* For the checks alone. */
byte tail;
byte chosen[CELLS];           /* the invocation that each cell last decided */
byte under_way[SLOTS];        /* the invocation that the slot may still place, or 0 */
byte landed[SLOTS] = NONE;    /* where it was placed, until its client learns that */
bool writing[SLOTS] = true;   /* the slot has a live holder that has not begun to leave */
byte heirs = HEIRS;

/* These are always 0. They put a name into Spin's report of a failed check. */
hidden byte exactly_once, right_position, no_effect, within_ring, in_order, true_tail, round_bound;
hidden byte right_read, sole_writer, intact, no_leak, proven_dead, fits_model;
#define CHECK(name, condition) assert(name || (condition))

hidden byte i; /* a loop's counter, within one step */

/* `pc` names a process's next access, and `back` holds the accesses that its callers go on with. */
mtype = {
  IDLE, GONE,
  TAIL_FLOOR, TAIL_FIRST, TAIL_DOUBLE, TAIL_HALVE,
  SETTLE_CELL, SETTLE_NODE, SETTLE_ANNOUNCE, SETTLE_FLOOR, SETTLE_CAS,
  FINISH_CELL, FINISH_TURN, FINISH_DONE, FINISH_CAS,
  RETIRE, TAKE_START, TAKE_OWNER, TAKE_FLOOR, TAKE_CAS, WRITE_NODE, WRITE_LINK, WRITE_REST, CLOSE_CHAIN, ABANDON,
  TRY_CELL, TRY_TURN, TRY_CAS, ADMIT_FLOOR, ANNOUNCE, RESULT,
  VACATE_ANNOUNCE, VACATE_TAIL, VACATE_OWNER, VACATE_CAS, VACATE_STATE,
  CLAIM_LOAD, CLAIM_STORE, LEFT, REAP_LOCK, REAP_AGAIN, RAISE_FLOOR,
  READ_NODE, READ_LINK, READ_REST, READ_FLOOR
};

inline call(first, then) { back[2] = back[1]; back[1] = back[0]; back[0] = then; pc = first }
inline leave() { pc = back[0]; back[0] = back[1]; back[1] = back[2]; back[2] = 0 }
