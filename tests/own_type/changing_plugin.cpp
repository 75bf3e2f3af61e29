#include <unilog/plugin.hpp>

#include "tests/own_type/changing.hpp"

#ifdef GROWN
UNILOG_PLUGIN(NewTally)
#else
UNILOG_PLUGIN(OldTally, Scheduler, LossyScheduler, Witness)
#endif
