#include "daemon/base/diagnostics.hpp"

#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

namespace unilog::daemon {

void start_diagnostics(const std::string& level) {
  spdlog::set_default_logger(spdlog::stderr_logger_st("unilogd"));
  spdlog::set_pattern("%Y-%m-%d %H:%M:%S.%e unilogd[%P] %l: %v");
  spdlog::set_level(spdlog::level::from_str(level));
}

void write_diagnostic(Level level, const std::string& line) {
  constexpr spdlog::level::level_enum kLevels[] = {spdlog::level::debug, spdlog::level::info,
                                                   spdlog::level::warn, spdlog::level::err};
  spdlog::default_logger_raw()->log(kLevels[static_cast<int>(level)], spdlog::string_view_t(line));
}

}  // namespace unilog::daemon
