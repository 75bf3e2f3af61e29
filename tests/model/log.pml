/* shm_layout/log.hpp and log.cpp. */

#define SETTLE_LOCALS byte at, node, whose, seen
#define LOG_LOCALS SETTLE_LOCALS, position, high, stride, earliest, word, turn, pending, round

/* Log::tail, or from TAIL_FIRST Log::find_tail. The argument and the result are `position`. */
#define TAIL (SEARCH -> TAIL_FLOOR : TAIL_FIRST)

inline narrow() {
  if
  :: position < high -> stride = 0; pc = TAIL_HALVE
  :: else -> CHECK(true_tail, earliest <= position && position <= tail);
     high = 0; stride = 0; earliest = 0; leave()
  fi
}

inline find_tail() {
  if
#if SEARCH
  :: d_step { pc == TAIL_FLOOR -> position = floor; pc = TAIL_FIRST }
  :: d_step { pc == TAIL_FIRST ->
       earliest = tail;
       if
       :: DECIDED(position, CELL(position)) -> position++; high = position; stride = 1; pc = TAIL_DOUBLE
       :: else -> narrow()
       fi }
  :: d_step { pc == TAIL_DOUBLE ->
       if
       :: DECIDED(high, CELL(high)) -> position = high + 1; high = high + stride; stride = stride * 2
       :: else -> narrow()
       fi }
  :: d_step { pc == TAIL_HALVE ->
       i = position + (high - position) / 2;
       if
       :: DECIDED(i, CELL(i)) -> position = i + 1
       :: else -> high = i
       fi;
       narrow() }
#else
  :: d_step { pc == TAIL_FIRST -> CHECK(in_order, position <= tail); position = tail; leave() }
#endif
  fi
}

/* Log::settle and Log::mark_done, of position `at`. */
inline settled() { at = 0; node = 0; whose = 0; seen = 0; leave() }

inline settle() {
  if
  :: d_step { pc == SETTLE_CELL ->
       if
       :: (CELL(at) & ANNOUNCED) && !OVERWRITTEN(at, CELL(at)) -> node = OFFSET(CELL(at)); pc = SETTLE_NODE
       :: else -> settled()
       fi }
  :: d_step { pc == SETTLE_NODE -> whose = SLOT_OF(memory[node]); pc = SETTLE_ANNOUNCE }
  :: d_step { pc == SETTLE_ANNOUNCE ->
       seen = announce[whose];
       if
       :: (seen & PENDING) && OFFSET(seen) == node -> pc = SETTLE_FLOOR
       :: else -> settled()
       fi }
  :: d_step { pc == SETTLE_FLOOR ->
       if
       :: floor > at && BUG != no_floor_recheck -> settled()
       :: else -> pc = SETTLE_CAS
       fi }
  :: d_step { pc == SETTLE_CAS ->
       if
       :: announce[whose] == seen -> CHECK(right_position, landed[whose] == at); announce[whose] = at
       :: else
       fi;
       settled() }
  fi
}

/* Log::prepare is `prepare`, and then `read_turn` at the access `then`. */
inline prepare(then) {
  if
  :: position > 0 && BUG != no_settle -> at = position - 1; call(SETTLE_CELL, then)
  :: else -> pc = then
  fi
}

inline read_turn() {
  turn = ((announce[position % SLOTS] & PENDING) && BUG != no_helping -> announce[position % SLOTS] : 0)
}

/* Log::propose, when its CAS wins. */
inline decide(offset, announced) {
  i = memory[offset];
  CHECK(in_order, position == tail);
  CHECK(within_ring, position < floor + CELLS);
  CHECK(exactly_once, i != 0 && under_way[SLOT_OF(i)] == i);
  CHECK(fits_model, position / CELLS < 7);
  CELL(position) = (position / CELLS + 1) << 5 | announced | offset;
  chosen[position % CELLS] = i;
  under_way[SLOT_OF(i)] = 0;
  landed[SLOT_OF(i)] = position;
  tail++
}

/* Log::finish, of the announcement `pending` of slot `subject`. */
inline start_tail(then) { position = 0; call(TAIL, then) }
inline start_finish(then) { call(FINISH_CELL, then); start_tail(FINISH_CELL) }
inline next_round() { word = 0; turn = 0; position++; round++; pc = FINISH_CELL }

inline finish() {
  if
  :: d_step { pc == FINISH_CELL -> word = CELL(position); prepare(FINISH_TURN) }
  :: d_step { pc == FINISH_TURN -> read_turn(); pc = FINISH_DONE }
  :: d_step { pc == FINISH_DONE ->
       if
       :: announce[subject] != pending -> position = 0; word = 0; turn = 0; pending = 0; round = 0; leave()
       :: else ->
          CHECK(round_bound, round + 1 < SLOTS + 2); /* another round follows this one */
          if
          :: DECIDED(position, word) -> next_round()
          :: else -> turn = OFFSET((turn != 0 -> turn : pending)); pc = FINISH_CAS
          fi
       fi }
  :: d_step { pc == FINISH_CAS ->
       if
       :: CELL(position) == word -> decide(turn, ANNOUNCED)
       :: else
       fi;
       next_round();
       if
       :: BUG == no_settle -> at = position - 1; call(SETTLE_CELL, FINISH_CELL)
       :: else
       fi }
  fi
}

inline forget_log() {
  back[0] = 0; back[1] = 0; back[2] = 0; at = 0; node = 0; whose = 0; seen = 0;
  position = 0; high = 0; stride = 0; earliest = 0; word = 0; turn = 0; pending = 0; round = 0
}
