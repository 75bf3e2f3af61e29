/* shm_layout/allocator.cpp and appender.cpp. `position` is Appender::next_. A chained node is a word in the
 * open chunk, that chunk's link, and a word in one further chunk. */

#define APPEND_LOCALS byte entry, open = NONE, chain = NONE, used, free_from, start, swept, limit, attempts

#define CURSOR (open * WORDS + used)
#define CANDIDATE (swept < POOL -> SLOTS + (start + swept) % (POOL > 0 -> POOL : 1) : subject)
#define MINE OWNER(subject, generation)

inline end_append() {
  for (i : 0 .. CHUNKS - 1) { CHECK(no_leak, (owner[i] == MINE) == (i == open)) }
  entry = 0; attempts = 0; pc = IDLE
}

inline refuse() {
  CHECK(no_effect, under_way[subject] == entry && !(announce[subject] & PENDING));
  under_way[subject] = 0; /* so `exactly_once` fails if it lands later */
  if
  :: chain != NONE -> pc = ABANDON
  :: else -> end_append()
  fi
}

inline placed() {
  CHECK(right_position, landed[subject] == position);
  landed[subject] = NONE;
  position++;
  free_from = position;
  if
  :: chain != NONE -> pc = CLOSE_CHAIN
  :: else -> used++; end_append()
  fi
}

inline admit() { word = 0; turn = 0; call(TAIL_FIRST, ADMIT_FLOOR) }

inline written() {
  if
  :: FAST > 0 -> pc = TRY_CELL
  :: else -> admit()
  fi
}

/* Allocator::write: the next access that `entry` needs. */
inline find_memory() {
  if
  :: open != NONE && used == WORDS -> pc = RETIRE
  :: open == NONE || (used < WORDS && (entry & CHAINED) && chain == NONE) ->
     pc = (POOL > 1 -> TAKE_START : TAKE_OWNER)
  :: else -> pc = WRITE_NODE
  fi
}

inline next_candidate() {
  word = 0;
  if
  :: swept < POOL -> swept++; pc = TAKE_OWNER
  :: else -> start = 0; swept = 0; refuse()
  fi
}

inline write(offset, value) {
  CHECK(sole_writer, owner[(offset) / WORDS] == MINE);
  for (i : floor .. tail - 1) { CHECK(intact, OFFSET(CELL(i)) != offset) }
  memory[offset] = value
}

inline allocate() {
  if
  :: d_step { pc == RETIRE -> owner[open] = free_from; open = NONE; used = 0; find_memory() }
#if POOL > 1
  /* The hint `next_chunk` may hold anything. */
  :: d_step { pc == TAKE_START && start + 1 < POOL -> start++ }
  :: d_step { pc == TAKE_START -> pc = TAKE_OWNER }
#endif
  :: d_step { pc == TAKE_OWNER -> word = owner[CANDIDATE]; pc = TAKE_FLOOR }
  :: d_step { pc == TAKE_FLOOR ->
       if
       :: word > floor -> next_candidate()
       :: else -> pc = TAKE_CAS
       fi }
  :: d_step { pc == TAKE_CAS ->
       if
       :: owner[CANDIDATE] == word ->
          owner[CANDIDATE] = MINE;
          if
          :: open == NONE -> open = CANDIDATE
          :: else -> chain = CANDIDATE
          fi;
          word = 0; start = 0; swept = 0;
          find_memory()
       :: else -> next_candidate()
       fi }
  :: d_step { pc == WRITE_NODE ->
       write(CURSOR, entry);
       if
       :: chain != NONE -> pc = WRITE_LINK
       :: else -> written()
       fi }
#if CHAINS
  :: d_step { pc == WRITE_LINK -> link[open] = chain; pc = WRITE_REST }
  :: d_step { pc == WRITE_REST -> write(chain * WORDS, entry); written() }
  :: d_step { pc == CLOSE_CHAIN -> owner[open] = free_from; open = chain; chain = NONE; used = 1; end_append() }
  :: d_step { pc == ABANDON -> owner[chain] = 0; chain = NONE; end_append() }
#endif
  fi
}

inline invoke(flags) {
  serial++;
  entry = flags | subject << 4 | serial;
  under_way[subject] = entry;
  find_memory()
}

#define QUOTA ((subject == 0 -> APPENDS : (subject == 1 -> APPENDS / 10 : APPENDS / 100)) % 10)
#define MAY_APPEND (pc == IDLE && serial < QUOTA)

inline append() {
  if
  :: d_step { MAY_APPEND -> invoke(0) }
#if CHAINS
  :: d_step { MAY_APPEND && subject < CHAINS -> invoke(CHAINED) }
#endif
#if FAST
  :: d_step { MAY_APPEND && position < tail -> position = tail; invoke(0) } /* after Appender::seen */
  :: d_step { pc == TRY_CELL ->
       attempts++;
       word = CELL(position);
       if
       :: DECIDED(position, word) || position >= limit -> admit()
       :: else -> prepare(TRY_TURN)
       fi }
  :: d_step { pc == TRY_TURN -> read_turn(); pc = TRY_CAS }
  :: d_step { pc == TRY_CAS ->
       if
       :: CELL(position) == word && turn == 0 -> decide(CURSOR, 0); word = 0; placed()
       :: CELL(position) == word && turn != 0 -> decide(OFFSET(turn), ANNOUNCED); admit()
       :: else -> admit()
       fi }
#endif
  :: d_step { pc == ADMIT_FLOOR ->
       limit = floor + CELLS - (BUG == no_headroom -> 0 : SLOTS - 1);
       if
       :: position < limit -> pc = (attempts < FAST -> TRY_CELL : ANNOUNCE)
       :: position >= limit && attempts < FAST -> attempts = FAST; admit()
       :: else -> refuse()
       fi;
       limit = (FAST > 0 -> limit : 0) }
  :: d_step { pc == ANNOUNCE ->
       tickets[subject]++;
       CHECK(fits_model, tickets[subject] < 8 && CURSOR < 16);
       pending = ANNOUNCEMENT(tickets[subject], CURSOR);
       announce[subject] = pending;
       start_finish(RESULT) }
  :: d_step { pc == RESULT -> position = announce[subject]; placed() }
  fi
}

inline forget_append() {
  entry = 0; open = NONE; chain = NONE; used = 0; free_from = 0; start = 0; swept = 0; limit = 0; attempts = 0
}
