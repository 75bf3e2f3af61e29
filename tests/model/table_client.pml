/* A client of a shared table: TableDriver, KeyResolver, PendingCalls and TableView. It makes one call, at any
 * time. The calls that the real one remembers from earlier ones would only spare it some of these steps. */

/* With the keeper stopped, a call needs at most the rest of one attempt and a whole one. A link takes 3 steps,
 * and so does each record of a scan. */
#define STEP_BOUND (2 * (3 * RECORDS + 2 * PLACES + ENTRIES + 8))

#define INTACT (intact <= version || BUG == no_table_validation)
#define STORED (CLIENT == WRITE && position > target) /* the table holds the response */
#define WANTED (STORED -> RESPONSE : key)
#define REACHED (position > target -> position : target)

inline count_step() { steps = steps + frozen; CHECK(step_bound, steps <= STEP_BOUND) }

inline forget_attempt() {
  version = 0; position = 0; index = 0; place = 0; record = 0; found = 0; next = 0; pin = 0
}

/* TableDriver::start_again gives the table up unless there is a newer root. */
inline start_again() { CHECK(new_root, NEWEST(root_version) > version); forget_attempt(); pc = TAKE_ROOT }

/* The keeper is stopped, since all that it could still do is also tried before the call starts. */
inline end_call() { forget_attempt(); key = 0; target = 0; steps = 0; frozen = true; pc = DONE }

inline use_root() { pc = (CLIENT == SCAN -> LOCK : (!aimed -> FIND_TAIL : (STORED -> READ_PLACE : TAKE_IN))) }

/* Goes on with the first pending call on the key from `next` on, if there is one. */
inline seek_call() {
  do
  :: next < target && key_of[next] != key -> next++
  :: else -> break
  od;
  place = 0; record = 0; pc = (next < target && !STORED -> RUN_CALL : RETURN)
}

active proctype client() {
  mtype pc = (CLIENT == WRITE -> IDLE : TAKE_ROOT);
  byte key, target, count, version, position, index, place, record, found, next, steps;
  byte seen[KEYS];
  bool aimed; /* `target` is set */

  do
#if CLIENT == WRITE
  :: d_step { pc == IDLE && tail < ENTRIES ->
       target = tail; aimed = true; append(ADD, 0); responds = tail; pc = TAKE_ROOT }
#elif CLIENT == LOOKUP && KEYS > 1
  :: d_step { pc == FIND_TAIL && key == 0 -> key = 1 }
#endif

  /* TableView::root */
#if ROOTS == 1
  :: d_step { pc == TAKE_ROOT -> count_step();
       version = root_version[0]; position = root_position[0]; index = root_index[0]; use_root() }
#else
  :: d_step { pc == TAKE_ROOT -> count_step(); count = published; pc = COPY_VERSION }
  :: d_step { pc == COPY_VERSION -> count_step(); version = root_version[count % ROOTS]; pc = COPY_POSITION }
  :: d_step { pc == COPY_POSITION -> count_step();
       position = root_position[count % ROOTS]; index = root_index[count % ROOTS]; pc = CHECK_ROOT }
  :: d_step { pc == CHECK_ROOT -> count_step();
       if
       :: published - count >= ROOTS - 1 && BUG != no_root_recheck -> forget_attempt(); pc = TAKE_ROOT
       :: else ->
            CHECK(right_root, version == count && position == root_position[count % ROOTS]); use_root()
       fi;
       count = 0 }
#endif

#if CLIENT != SCAN
  :: d_step { pc == FIND_TAIL -> count_step(); target = tail; aimed = true; pc = TAKE_IN }

  /* The pending calls are the entries from `position` up to `target`. KeyResolver::replay starts at the last
   * one that replaces the key, or else in the table. */
  :: d_step { pc == TAKE_IN -> count_step();
       if
       :: position < target && floor > position -> start_again()
       :: BUG == no_own_response -> forget_attempt(); pc = TAKE_ROOT /* it waits for the keeper's */
       :: else ->
            next = position; pc = READ_PLACE;
            for (i : 0 .. ENTRIES - 1) {
              if
              :: i >= position && i < target && key_of[i] == key && method[i] == PUT -> next = i; pc = RUN_CALL
              :: else
              fi
            }
            skip
       fi }
  :: d_step { pc == RUN_CALL -> count_step(); /* it copies the arguments from the log */
       if
       :: floor > next -> start_again()
       :: else -> found = AFTER(next, found); next++; seek_call()
       fi }

  /* TableView::find. Of its checks of `intact`, those that only guard an offset or a size are left out. */
  :: d_step { pc == READ_PLACE -> count_step();
       record = PLACE(index, place); place++;
       pc = (IS_RECORD(record) -> READ_KEY : (record == ERASED && place < PLACES -> READ_PLACE : VALIDATE)) }
  :: d_step { pc == READ_KEY -> count_step();
       pc = (key_in[record] == WANTED -> READ_BORN : (place < PLACES -> READ_PLACE : VALIDATE)) }
  :: d_step { pc == READ_BORN -> count_step();
       pc = (born[record] > version && BUG != no_old_versions -> READ_LINK : READ_DIED) }
  :: d_step { pc == READ_LINK -> count_step(); record = link[record]; pc = CHECK_LINK }
  :: d_step { pc == CHECK_LINK -> count_step();
       if
       :: !INTACT -> start_again()
       :: INTACT && record != 0 -> pc = READ_BORN
       :: else -> seek_call()
       fi }
  :: d_step { pc == READ_DIED -> count_step(); pc = (died[record] > version -> READ_VALUE : VALIDATE) }
  :: d_step { pc == READ_VALUE -> count_step(); found = value_in[record]; record = 0; pc = VALIDATE }
  :: d_step { pc == VALIDATE -> count_step();
       if
       :: INTACT -> seek_call()
       :: else -> start_again()
       fi }

  /* `target` was the tail during the call, so any position from there to the present tail was too. */
  :: d_step { pc == RETURN ->
#if CLIENT == WRITE
       replay(key, target);
       CHECK(right_response, found == (STORED -> RESPONSE_OF(target, truth) : truth));
#else
       j = REACHED; replay(key, j);
       CHECK(in_call, j <= tail);
       CHECK(right_value, found == truth);
#endif
       end_call() }
#else
  /* TableView::pin and TableView::next */
  :: d_step { pc == LOCK -> count_step(); pin = version + 1; pc = RECHECK }
  :: d_step { pc == RECHECK -> count_step();
       if
       :: barrier > version && BUG != no_pin_recheck -> start_again()
       :: else -> record = 1; pc = SCAN_DIED
       fi }
  :: d_step { pc == SCAN_DIED && record <= RECORDS -> count_step();
       if
       :: died[record] > version -> pc = SCAN_BORN
       :: else -> record++
       fi }
  :: d_step { pc == SCAN_BORN -> count_step();
       if
       :: born[record] <= version -> pc = SCAN_ITEM
       :: else -> record++; pc = SCAN_DIED
       fi }
  :: d_step { pc == SCAN_ITEM -> count_step();
       CHECK(right_scan, seen[key_in[record]] == 0);
       seen[key_in[record]] = value_in[record]; record++; pc = SCAN_DIED }
  :: d_step { pc == SCAN_DIED && record > RECORDS ->
       for (j : 0 .. KEYS - 1) {
         replay(j, position);
         CHECK(right_scan, seen[j] == truth);
         seen[j] = 0
       }
       end_call() }
#endif
  od
}
