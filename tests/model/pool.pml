/* A Spin model of the pool of large values. scripts/model runs it, and docs/internals/table.md says what it
 * covers.
 *
 * The log is an atomic array with a floor, and the table is one key whose versions are read in one step;
 * unilog.pml and table.pml check the real ones. Otherwise each d_step is one shared access and the private work
 * up to the next. Variables are zeroed once they are dead, which merges states and changes nothing else.
 */

#define STUB 1   /* follows a stub that it found in the log or the journal */
#define LOOKUP 2 /* follows the reference in a record */
#define SCAN 3   /* does that in a version that it has pinned */

#ifndef READER
#define READER 0
#endif
#ifndef WRITERS
#define WRITERS 1 /* slots */
#endif
#ifndef PUTS
#define PUTS 2 /* of all writers together */
#endif
#ifndef DELETES
#define DELETES 1
#endif
#ifndef EXTENTS
#define EXTENTS 1 /* at most 2 */
#endif
#ifndef DEATHS
#define DEATHS 0 /* how often a writer dies, at any step, and its slot gets a new holder */
#endif
#ifndef KILLS
#define KILLS 0 /* the same for the keeper */
#endif
#ifndef BUG
#define BUG none
#endif

/* The first two are shm::Bug. */
#define none 0
#define no_life_check 1
#define no_orphan_wait 2
#define no_owner_recheck 3
#define no_life_first 4
#define no_claim_cas 5
#define no_inheritance 6
#define no_pinned_extent 7
#define no_sweep 8

#define ENTRIES (PUTS + DELETES)
#define KEEPER WRITERS /* its slot */

/* An owner word, in a byte. */
#define FREE 0
#define BARE 1
#define HELD_BY(slot) (64 | generation[slot] << 2 | (slot))
#define KEPT_AT(position) (128 | (position))
#define IS_HELD(word) ((word) >> 6 == 1)
#define IS_KEPT(word) ((word) >= 128)

/* A reference, in a byte that is never 0. For the checks it also holds the value that was written. */
#define REFERENCE(extent, value) ((value) << 4 | life[extent] << 1 | (extent))
#define EXTENT_OF(reference) ((reference) & 1)
#define VALUE_OF(reference) ((reference) >> 4)
#define HOLDS(reference) (life[EXTENT_OF(reference)] == ((reference) >> 1 & 7))

/* The pool. Bytes with no memory behind them are 0. */
byte owner[EXTENTS], life[EXTENTS], bytes[EXTENTS];

/* The log. Each entry is a stub, or 0 for a delete. */
byte entry[ENTRIES], tail, floor;
byte announced[WRITERS], generation[WRITERS + 1];

/* The table. */
byte root_version, root_position, root_reference, barrier;
byte pin; /* the kernel's lock: 1 + the pinned version, or 0 */

byte puts, deletes, deaths;

/* These are always 0. They put a name into Spin's report of a failed check. */
hidden byte sole_writer, right_bytes, in_pool, no_leak;
#define CHECK(name, condition) assert(name || (condition))

hidden byte i; /* a loop's counter, within one step */

/* `pc` names a process's next access. */
mtype = {
  IDLE, DONE,
  CLAIM, WRITE_BYTES, READ_LIFE, APPEND, LANDING, DEAD,
  KEEP, FIND_PINS, LET_GO, NEW_LIFE, SET_FREE, READ_STATE, READ_TAIL, ORPHAN_LIFE, RELEASE, SET_BARE,
  LOCK, RECHECK, COPY, VALIDATE
};

inline append(what) { entry[tail] = what; tail++ }

/* Pool::put and Proposer::append_long. Offers are hints, so it may try any extent. */
active [WRITERS] proctype writer() {
  mtype pc = IDLE;
  byte extent, seen, reference;

  do
  :: d_step { pc == IDLE && puts < PUTS && owner[0] <= BARE -> seen = owner[0]; pc = CLAIM }
#if EXTENTS > 1
  :: d_step { pc == IDLE && puts < PUTS && owner[1] <= BARE -> extent = 1; seen = owner[1]; pc = CLAIM }
#endif
  :: d_step { pc == CLAIM ->
       if
       :: puts < PUTS && (owner[extent] == seen || BUG == no_claim_cas) ->
            owner[extent] = HELD_BY(_pid); puts++; reference = puts; pc = WRITE_BYTES
       :: else -> extent = 0; pc = IDLE
       fi;
       seen = 0 }
  :: d_step { pc == WRITE_BYTES ->
       CHECK(sole_writer, owner[extent] == HELD_BY(_pid)); bytes[extent] = reference; pc = READ_LIFE }
  :: d_step { pc == READ_LIFE -> reference = REFERENCE(extent, reference); pc = APPEND }
  :: d_step { pc == APPEND -> announced[_pid] = reference; extent = 0; reference = 0; pc = LANDING }
  :: d_step { pc == APPEND -> /* the log is full: Pool::take_back */
       CHECK(sole_writer, owner[extent] == HELD_BY(_pid));
       owner[extent] = FREE; extent = 0; reference = 0; pc = IDLE }

  /* Anybody may place an announced stub, even after its writer's death. A slot is vacated only after that. */
  :: d_step { announced[_pid] != 0 ->
       append(announced[_pid]); announced[_pid] = 0; pc = (pc == DEAD -> DEAD : IDLE) }
  :: d_step { pc != DEAD && deaths < DEATHS -> deaths++; extent = 0; seen = 0; reference = 0; pc = DEAD }
  :: d_step { pc == DEAD && announced[_pid] == 0 -> generation[_pid]++; pc = IDLE }
  od
}

active proctype deleter() {
  do
  :: d_step { deletes < DELETES && tail > 0 -> deletes++; append(0) }
  od
}

#define VERSION (root_version + 1) /* the one being written */
#define IN_TABLE(e) (current != 0 && EXTENT_OF(current) == (e))
#define NEEDED(e) (logged[e] != 0 || IN_TABLE(e) || died[e] != 0 || inherited[e] != 0) /* Use::holds > 0 */
#define ANY(test) (test(0) || test(EXTENTS - 1))
#define DYING(e) (died[e] != 0 || inherited[e] != 0)
#define FORGOTTEN(e) (logged[e] != 0 && logged[e] <= floor)
#define SUSPECT(e) (!NEEDED(e) && IS_HELD(owner[e]) && orphan[e] == 0 && BUG != no_sweep)
#define RIPE(e) (orphan[e] != 0 && orphan_tail[e] <= applied)
#define SPARE(e) (!NEEDED(e) && owner[e] == FREE)
#define OUT_OF_REACH(from, to) \
  (to != 0 && to <= barrier && !(from < known_pin && known_pin <= to && BUG != no_pinned_extent))

/* Sets `extent` to the first one that passes the test. */
#define CHOOSE(test) extent = (test(0) -> 0 : 1)

inline rest() { extent = 0; seen = 0; known_pin = 0; pc = IDLE }

/* KeptPool::let_go, which goes on at `then`. */
inline let_go(then) {
  if
  :: NEEDED(extent) -> extent = 0; pc = then
  :: else -> back = then; pc = (BUG == no_life_first -> SET_FREE : NEW_LIFE)
  fi
}
inline freed() { extent = 0; pc = back; back = IDLE }

/* KeptPool::drop */
inline drop() {
  if
  :: current != 0 -> died[EXTENT_OF(current)] = VERSION; current = 0
  :: else
  fi
}

inline next_entry() { applied++; changed = true; rest() }

/* KeptPool. Between two entries it may do any of its other tasks, which stands for every timing. */
active proctype keeper() {
  mtype pc = IDLE, back = IDLE;
  byte kills, applied, current, next_barrier, known_pin, extent, seen;
  bool changed;
  byte logged[EXTENTS];              /* 1 + the position of its stub, while the log needs it */
  byte born[EXTENTS], died[EXTENTS]; /* the versions whose record refers to it */
  byte inherited[EXTENTS];           /* the last keeper's versions, up to this one, may refer to it */
  byte orphan[EXTENTS], orphan_tail[EXTENTS];

  do
  :: d_step { pc == IDLE && applied < tail && entry[applied] == 0 -> drop(); next_entry() }
  :: d_step { pc == IDLE && applied < tail && entry[applied] != 0 -> /* KeptPool::take */
       extent = EXTENT_OF(entry[applied]);
       CHECK(in_pool, HOLDS(entry[applied]) && bytes[extent] == VALUE_OF(entry[applied]));
       logged[extent] = (owner[extent] != KEPT_AT(applied) -> applied + 1 : logged[extent]);
       owner[extent] = KEPT_AT(applied); pc = KEEP }
  :: d_step { pc == KEEP -> /* KeptPool::adopt */
       CHECK(in_pool, NEEDED(extent) && !IN_TABLE(extent));
       drop(); current = entry[applied]; born[extent] = VERSION; next_entry() }
  :: d_step { pc == KEEP -> next_entry() } /* the call stores nothing */
  :: d_step { pc == IDLE && changed ->
       root_version++; root_position = applied; root_reference = current; changed = false }

  /* Keeper::reclaim, and KeptPool::forget_entries. A retained journal only makes it forget later. */
  :: d_step { pc == IDLE && floor < root_position -> floor = root_position }
  :: d_step { pc == IDLE && ANY(FORGOTTEN) -> CHOOSE(FORGOTTEN); logged[extent] = 0; let_go(IDLE) }

  /* TableWriter::move_horizon and KeptPool::move_horizon */
  :: d_step { pc == IDLE && ANY(DYING) -> barrier = next_barrier; next_barrier = root_version; pc = FIND_PINS }
  :: d_step { pc == FIND_PINS -> known_pin = pin; pc = LET_GO }
#define BEQUEATHED(e) OUT_OF_REACH(0, inherited[e])
#define GONE(e) OUT_OF_REACH(born[e], died[e])
  :: d_step { pc == LET_GO ->
       if
       :: ANY(BEQUEATHED) -> CHOOSE(BEQUEATHED); inherited[extent] = 0; let_go(LET_GO)
       :: !ANY(BEQUEATHED) && ANY(GONE) -> CHOOSE(GONE); born[extent] = 0; died[extent] = 0; let_go(LET_GO)
       :: else -> rest()
       fi }
  :: d_step { pc == NEW_LIFE ->
       life[extent]++;
       if
       :: BUG == no_life_first -> freed()
       :: else -> pc = SET_FREE
       fi }
  :: d_step { pc == SET_FREE ->
       owner[extent] = FREE;
       if
       :: BUG == no_life_first -> pc = NEW_LIFE
       :: else -> freed()
       fi }

  /* KeptPool::sweep */
  :: d_step { pc == IDLE && SUSPECT(0) -> seen = owner[0]; pc = READ_STATE }
#if EXTENTS > 1
  :: d_step { pc == IDLE && SUSPECT(1) -> extent = 1; seen = owner[1]; pc = READ_STATE }
#endif
  :: d_step { pc == READ_STATE ->
       if
       :: seen == HELD_BY(seen & 3) -> rest()
       :: else -> pc = READ_TAIL
       fi }
  :: d_step { pc == READ_TAIL ->
       orphan[extent] = seen; orphan_tail[extent] = (BUG == no_orphan_wait -> 0 : tail); rest() }

  /* KeptPool::free_orphans, KeptPool::give_back and KeptPool::empty */
  :: d_step { pc == IDLE && ANY(RIPE) ->
       CHOOSE(RIPE);
       pc = (owner[extent] == orphan[extent] || BUG == no_owner_recheck -> ORPHAN_LIFE : IDLE);
       orphan[extent] = 0; orphan_tail[extent] = 0; extent = (pc == IDLE -> 0 : extent) }
  :: d_step { pc == ORPHAN_LIFE ->
       CHECK(sole_writer, IS_HELD(owner[extent]) && owner[extent] != HELD_BY(owner[extent] & 3));
       life[extent]++; pc = RELEASE }
  :: d_step { pc == IDLE && ANY(SPARE) -> CHOOSE(SPARE); owner[extent] = HELD_BY(KEEPER); pc = RELEASE }
  :: d_step { pc == RELEASE -> bytes[extent] = 0; pc = SET_BARE }
  :: d_step { pc == SET_BARE -> owner[extent] = BARE; rest() }

#if KILLS
  /* It is killed. The next one runs KeptPool::take_over, KeptPool::begin and KeptPool::keep, in one step
   * because nobody else changes a kept extent. */
  :: d_step { kills < KILLS ->
       kills++; generation[KEEPER]++; rest(); back = IDLE;
       applied = root_position; current = root_reference; next_barrier = barrier; changed = true;
       for (i : 0 .. EXTENTS - 1) {
         logged[i] = (IS_KEPT(owner[i]) -> owner[i] - KEPT_AT(0) + 1 : 0);
         inherited[i] = (IS_KEPT(owner[i]) && BUG != no_inheritance -> VERSION : 0);
         born[i] = 0; died[i] = 0; orphan[i] = 0; orphan_tail[i] = 0
       }
       CHECK(in_pool, current == 0 || HOLDS(current) && logged[EXTENT_OF(current)] != 0) }
#endif

  :: timeout -> /* nothing more can happen */
       d_step {
         for (i : 0 .. EXTENTS - 1) { CHECK(no_leak, IN_TABLE(i) || owner[i] == BARE) }
         skip
       };
       break
  od
}

#if READER
/* Pool::copy, for one value at any time. Its first look at the life only saves work, and is left out. */
active proctype reader() {
  mtype pc = IDLE;
  byte from, reference, copy; /* `from` is a position or a version */

  do
#if READER == STUB
  :: d_step { pc == IDLE && from + 1 < tail -> from++ }
  :: d_step { pc == IDLE && from < tail && entry[from] != 0 -> reference = entry[from]; pc = COPY }
#else
  :: d_step { pc == IDLE && root_reference != 0 ->
       from = root_version; reference = root_reference; pc = (READER == SCAN -> LOCK : COPY) }
#endif
  :: d_step { pc == LOCK -> pin = from + 1; pc = RECHECK }
  :: d_step { pc == RECHECK ->
       if
       :: barrier > from -> pin = 0; from = 0; reference = 0; pc = IDLE
       :: else -> pc = COPY
       fi }
  :: d_step { pc == COPY -> copy = bytes[EXTENT_OF(reference)]; pc = VALIDATE }
  :: d_step { pc == VALIDATE ->
       if
       :: HOLDS(reference) || BUG == no_life_check -> CHECK(right_bytes, copy == VALUE_OF(reference))
       :: else -> /* it starts again, so there must be something newer to start from */
            CHECK(in_pool, READER == STUB && floor > from || READER == LOOKUP && root_version > from)
       fi;
       pin = 0; from = 0; reference = 0; copy = 0; pc = DONE }
  od
}
#endif
