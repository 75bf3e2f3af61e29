/* shm_layout/slots.cpp. The seat is (`subject`, `generation`). */

inline next_chunk() {
  chunk++;
  if
  :: chunk < CHUNKS -> pc = VACATE_OWNER
  :: else -> chunk = 0; position = 0; pc = VACATE_STATE
  fi
}

/* Nothing is left of the slot's holder. `exactly_once` fails if its invocation lands after this. */
inline cleared() {
  for (i : 0 .. CHUNKS - 1) { CHECK(no_leak, !(owner[i] & OWNED) || (owner[i] & 3) != subject) }
  CHECK(no_leak, !(announce[subject] & PENDING));
  under_way[subject] = 0;
  landed[subject] = NONE
}

inline vacate() {
  if
  :: d_step { pc == VACATE_ANNOUNCE ->
       if
       :: (announce[subject] & PENDING) && BUG != no_finish ->
          pending = announce[subject]; start_finish(VACATE_TAIL)
       :: else -> pc = VACATE_TAIL
       fi }
  :: d_step { pc == VACATE_TAIL -> /* the first access of Log::tail */
       if
       :: SEARCH -> position = floor; call(TAIL_FIRST, VACATE_OWNER)
       :: else -> position = tail; pc = VACATE_OWNER
       fi }
  :: d_step { pc == VACATE_OWNER ->
       if
       :: owner[chunk] == OWNER(subject, generation) -> pc = VACATE_CAS
       :: else -> next_chunk()
       fi }
  :: d_step { pc == VACATE_CAS ->
       if
       :: owner[chunk] == OWNER(subject, generation) ->
          CHECK(proven_dead, !writing[subject]);
          owner[chunk] = position
       :: else
       fi;
       next_chunk() }
  :: d_step { pc == VACATE_STATE ->
       if
       :: state[subject] == generation * 2 + 1 ->
          CHECK(proven_dead, !writing[subject]);
          cleared();
          state[subject] = generation * 2
       :: else
       fi;
       leave() }
  fi
}

/* claim_slot. Those who fail to get the lock touch nothing, so one process plays all holders of a slot. */
inline claim() {
  if
  :: d_step { pc == GONE && heirs > 0 -> heirs--; locked[subject] = true; pc = CLAIM_LOAD }
  :: d_step { pc == CLAIM_LOAD ->
       generation = state[subject] / 2;
       if
       :: IN_USE(state[subject]) -> call(VACATE_ANNOUNCE, CLAIM_STORE)
       :: else -> pc = CLAIM_STORE
       fi }
  :: d_step { pc == CLAIM_STORE ->
       cleared();
       generation++;
       state[subject] = generation * 2 + 1;
       writing[subject] = true;
       pc = IDLE }
  fi
}

inline end_reap() { subject = 0; generation = 0; pc = IDLE }
inline look_at(slot) { subject = slot; generation = state[slot] / 2; pc = REAP_LOCK }

inline reap() {
  if
  :: d_step { pc == IDLE && IN_USE(state[0]) -> look_at(0) }
#if MORTAL > 1
  :: d_step { pc == IDLE && IN_USE(state[1]) -> look_at(1) }
#endif
  :: d_step { pc == REAP_LOCK ->
       if
       :: locked[subject] -> end_reap()
       :: else -> pc = REAP_AGAIN
       fi }
  :: d_step { pc == REAP_AGAIN ->
       if
       :: state[subject] != generation * 2 + 1 -> end_reap()
       :: else -> call(VACATE_ANNOUNCE, GONE)
       fi }
  :: d_step { pc == GONE -> CHECK(no_leak, state[subject] != generation * 2 + 1); end_reap() }
  fi
}
