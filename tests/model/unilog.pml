/* A Spin model of the protocol in shm_layout/. scripts/model runs it, and docs/internals/protocol.md says
 * what it covers.
 *
 * Each d_step is one shared access and the private work up to the next. So any process can be paused at any
 * access, for any time. Variables are zeroed once they are dead, which merges states and changes nothing else.
 */

#include "segment.pml"
#include "log.pml"
#include "append.pml"
#include "slots.pml"

active [SLOTS] proctype client() {
  mtype pc = IDLE, back[3];
  LOG_LOCALS, subject = _pid;
  APPEND_LOCALS;
  byte generation = 1, serial, chunk;

  do
  :: append()
  :: allocate()
  :: find_tail()
  :: settle()
  :: finish()
#if MORTAL
  :: claim()
  :: vacate()
  :: d_step { pc == IDLE && subject < MORTAL ->
       writing[subject] = false; position = 0; forget_append(); call(VACATE_ANNOUNCE, LEFT) }
  :: d_step { pc != GONE && subject < MORTAL -> /* death, or at LEFT an orderly end */
       writing[subject] = false; locked[subject] = false;
       forget_log(); forget_append(); generation = 0; chunk = 0; pc = GONE }
#endif
  od
}

#if RECLAIMER
/* Reclaimer::reclaim. Any floor up to the tail stands for every journal, epoch and policy. */
active proctype reclaimer() {
  mtype pc = IDLE, back[3];
  SETTLE_LOCALS, wanted;

  do
  :: atomic { pc == IDLE && floor < tail ->
       wanted = floor + 1;
       do
       :: wanted < tail -> wanted++
       :: break
       od;
       at = wanted - 1; call(SETTLE_CELL, RAISE_FLOOR) }
  :: settle()
  :: d_step { pc == RAISE_FLOOR -> floor = wanted; wanted = 0; pc = IDLE }
  :: d_step { pc != IDLE -> /* killed and restarted */
       back[0] = IDLE; wanted = 0; settled() }
  od
}
#endif

#if REAPER
/* The keeper reaps and reclaims by turns. Two processes can do all that it can, and more. */
active proctype reaper() {
  mtype pc = IDLE, back[3];
  LOG_LOCALS, subject, generation, chunk;

  do
  :: reap()
  :: vacate()
  :: find_tail()
  :: settle()
  :: finish()
  :: d_step { pc != IDLE -> forget_log(); chunk = 0; end_reap() } /* killed and restarted */
  :: d_step { pc == IDLE && floor == tail -> /* every chunk that is not a holder's is free again */
       for (i : 0 .. CHUNKS - 1) {
         CHECK(no_leak, owner[i] <= floor || (owner[i] & OWNED) && IN_USE(state[owner[i] & 3]))
       }
       skip }
  od
}
#endif

#if READER
/* Reader::read, of any decided position. */
active proctype reader() {
  mtype pc = IDLE;
  byte from, offset, head, rest, expected;

  do
  :: atomic { pc == IDLE && tail > 0 ->
       do
       :: from + 1 < tail -> from++
       :: break
       od;
       if
       :: OVERWRITTEN(from, CELL(from)) -> pc = READ_FLOOR
       :: else -> offset = OFFSET(CELL(from)); expected = chosen[from % CELLS]; pc = READ_NODE
       fi }
  :: d_step { pc == READ_NODE -> head = memory[offset]; rest = head; pc = (head & CHAINED -> READ_LINK : READ_FLOOR) }
  :: d_step { pc == READ_LINK -> offset = link[offset / WORDS] * WORDS; pc = READ_REST }
  :: d_step { pc == READ_REST -> rest = memory[offset]; pc = READ_FLOOR }
  :: d_step { pc == READ_FLOOR ->
       if
       :: floor > from && (head == 0 || BUG != no_validation)
       :: else -> CHECK(right_read, head != 0 && head == expected && rest == expected)
       fi;
       from = 0; offset = 0; head = 0; rest = 0; expected = 0; pc = IDLE }
  od
}
#endif
