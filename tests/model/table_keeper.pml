/* The keeper of a shared table: TableWriter, TableIndex and TableHeap. Between two entries it may do any of
 * its other tasks, any number of times, which stands for every tuning. */

#define VERSION (NEWEST(root_version) + 1) /* the one being written */
#define OWN(number) PLACE(index, number)
#define ALIVE(record) (record != 0 && died[record] == FOREVER)
#define FRESH(record) (ALIVE(record) && born[record] == VERSION)
#define PINNED(record) (born[record] < known_pin && known_pin <= died[record])
#define REUSABLE(record) (hole[record] <= horizon && !PINNED(record))
#define AT(label) !frozen && pc == label

/* Sets `old` to the record that the index has for the key, and `place` to its place or else the first vacant one. */
inline search(which) {
  place = PLACES; old = 0;
  for (i : 0 .. PLACES - 1) {
    if
    :: IS_RECORD(OWN(i)) && key_in[OWN(i)] == which -> place = i; old = OWN(i)
    :: !IS_RECORD(OWN(i)) && place == PLACES -> place = i
    :: else
    fi
  }
  skip
}

inline end_write() { key = 0; value = 0; record = 0; old = 0; place = 0; pc = IDLE }

/* TableIndex::reset. The block that it takes is zeroed. */
inline new_index() {
  j = 0;
  do
  :: retired[j] > horizon && (BUG != no_index_grace || retired[j] == FOREVER) -> j++
  :: else -> break
  od;
  retired[index] = VERSION; retired[j] = FOREVER; index = j;
  for (i : 0 .. PLACES - 1) { OWN(i) = 0 }
  changed = true
}

inline lose_memory() {
  end_write();
  applied = 0; response = 0; next_barrier = 0; next_intact = 0; horizon = 0; known_pin = 0; changed = false;
  for (i : 1 .. RECORDS) { hole[i] = 0 }
  skip
}

active proctype keeper() {
  mtype pc = IDLE;
  byte kills, rebuilds, moves, applied, response, key, value, record, old, place, index;
  byte hole[RECORDS + 1]; /* the version in which each record was discarded, or FOREVER */
  byte retired[INDEXES];  /* the same for the block of each index */
  byte next_barrier, next_intact, horizon, known_pin;
  bool changed;

  retired[0] = FOREVER;
  do
  :: d_step { AT(IDLE) && applied < tail -> /* it applies an entry */
       key = key_of[applied]; search(key);
       j = (ALIVE(old) -> value_in[old] : 0);
       value = AFTER(applied, j);
       response = (applied + 1 == responds -> RESPONSE_OF(applied, j) : response);
       applied++; changed = true; pc = ALLOCATE;
       if
       :: value == 0 -> /* TableWriter::remove leaves the record in the index */
            died[old] = (ALIVE(old) -> VERSION : died[old]); end_write()
       :: else
       fi }

  /* TableWriter::write and TableWriter::install */
  :: d_step { AT(ALLOCATE) && FRESH(old) -> value_in[old] = value; end_write() }
  :: d_step { AT(ALLOCATE) && (MOVES || !FRESH(old)) &&
              (REUSABLE(1) || REUSABLE(2) || RECORDS > 2 && REUSABLE(RECORDS - 1) || REUSABLE(RECORDS)) ->
       for (i : 1 .. RECORDS) { record = (record == 0 && REUSABLE(i) -> i : record) }
       hole[record] = FOREVER; born[record] = VERSION; pc = FILL_KEY }
  :: d_step { AT(FILL_KEY) -> key_in[record] = key; pc = FILL_VALUE }
  :: d_step { AT(FILL_VALUE) -> value_in[record] = value; value = 0; pc = SET_LINK }
  :: d_step { AT(SET_LINK) ->
       link[record] = (old != 0 && born[old] == VERSION -> link[old] : old); pc = SET_ALIVE }
  :: d_step { AT(SET_ALIVE) -> died[record] = FOREVER; pc = SWING }
  :: d_step { AT(SWING) ->
       OWN(place) = record;
       if
       :: old != 0 -> pc = END_OLD
       :: else -> end_write()
       fi }
  :: d_step { AT(END_OLD) ->
       died[old] = (ALIVE(old) -> VERSION : died[old]); hole[old] = VERSION; end_write() }

  /* KeptTable::publish stores the responses first. */
  :: d_step { AT(IDLE) && response != 0 ->
       key = RESPONSE; value = response; response = 0; changed = true; search(key); pc = ALLOCATE }
#define PUBLISHES (changed && (response == 0 || BUG == no_response_first))
#if ROOTS == 1
  :: d_step { AT(IDLE) && PUBLISHES ->
       root_version[0]++; root_position[0] = applied; root_index[0] = index; changed = false }
#else
#define NEXT(field) field[(published + 1) % ROOTS]
  :: d_step { AT(IDLE) && PUBLISHES -> NEXT(root_version) = VERSION; pc = WRITE_ROOT }
  :: d_step { AT(WRITE_ROOT) -> NEXT(root_position) = applied; NEXT(root_index) = index; pc = COUNT_ROOT }
  :: d_step { AT(COUNT_ROOT) -> published++; changed = false; pc = IDLE }
#endif

  /* Keeper::reclaim */
#define RECLAIMABLE (BUG == no_floor_limit -> applied : NEWEST(root_position))
  :: d_step { AT(IDLE) && floor < RECLAIMABLE -> floor = RECLAIMABLE }

  /* TableWriter::move_horizon */
  :: d_step { AT(IDLE) -> barrier = next_barrier; next_barrier = NEWEST(root_version); pc = FIND_PINS }
  :: d_step { AT(FIND_PINS) ->
       known_pin = (BUG == no_pin_search -> 0 : pin); next_intact = barrier; pc = SET_INTACT }
  :: d_step { AT(FIND_PINS) && pin > intact && pin <= barrier -> /* it keeps lookups working for the pin */
       known_pin = pin; next_intact = pin - 1; pc = SET_INTACT }
  :: d_step { AT(SET_INTACT) -> intact = next_intact; next_intact = 0; pc = UNLINK }
  :: d_step { AT(UNLINK) ->
       j = PLACES;
       for (i : 0 .. PLACES - 1) { j = (IS_RECORD(OWN(i)) && died[OWN(i)] <= intact -> i : j) }
       if
       :: j < PLACES ->
            hole[OWN(j)] = (BUG == no_second_grace -> died[OWN(j)] : VERSION);
            OWN(j) = ERASED; changed = true; place = j;
            pc = (j + 1 == PLACES || OWN(j + 1) == 0 -> EMPTY_PLACES : UNLINK)
       :: else -> horizon = intact; place = 0; pc = IDLE
       fi }
  :: d_step { AT(EMPTY_PLACES) -> /* TableIndex::erase */
       OWN(place) = 0;
       if
       :: place > 0 && OWN(place - 1) == ERASED -> place--
       :: else -> place = 0; pc = UNLINK
       fi }

#if MOVES
  /* TableWriter::compact */
  :: d_step { AT(IDLE) && moves < MOVES && IS_RECORD(OWN(0)) && ALIVE(OWN(0)) ->
       moves++; key = key_in[OWN(0)]; search(key); value = value_in[old]; changed = true; pc = ALLOCATE }
#endif

#if REBUILDS
  /* TableIndex::rebuild. It takes turns between two blocks, so the second time it uses one again. */
  :: d_step { AT(IDLE) && rebuilds < REBUILDS && index < 2 &&
              (retired[1 - index] <= horizon || BUG == no_index_grace) ->
       rebuilds++; old = index; new_index(); pc = COPY_INDEX }
  :: d_step { AT(COPY_INDEX) ->
       for (i : 0 .. PLACES - 1) {
         if
         :: IS_RECORD(PLACE(old, i)) -> OWN(place) = PLACE(old, i); place++
         :: else
         fi
       }
       end_write() }
#endif

#if KILLS
  /* It is killed, and the next keeper runs TableWriter::take_over. Of the blocks it knows what the header says. */
  :: d_step { !frozen && kills < KILLS ->
       kills++; lose_memory();
       CHECK(taken_over, floor <= NEWEST(root_position) && barrier <= NEWEST(root_version));
       applied = NEWEST(root_position); next_barrier = barrier; pc = NEW_INDEX }
  :: d_step { AT(NEW_INDEX) -> new_index(); record = 1; pc = UNDO }
  :: d_step { AT(UNDO) && record <= RECORDS ->
       if
       :: born[record] >= VERSION && BUG != no_undo -> died[record] = 0
       :: else -> died[record] = (died[record] >= VERSION -> FOREVER : died[record])
       fi;
       if
       :: ALIVE(record) -> search(key_in[record]); OWN(place) = record; hole[record] = FOREVER
       :: else -> hole[record] = (born[record] != 0 -> VERSION : 0)
       fi;
       old = 0; place = 0; record++ }
  :: d_step { AT(UNDO) && record > RECORDS ->
       for (j : 0 .. KEYS - 1) {
         search(j); replay(j, applied);
         CHECK(taken_over, (old != 0 -> value_in[old] : 0) == truth)
       }
       end_write() }
#endif

#if FREEZE
  :: d_step { !frozen -> frozen = true; lose_memory() }
#endif
  od
}
