#include "tools/watch/terminal.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "tools/command.hpp"

namespace unilog::cli {
namespace {

using Key = Terminal::Key;

// The alternate screen, no cursor, no wrapping of lines; and the reverse.
constexpr const char* kEnter = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr const char* kLeave = "\x1b[?7h\x1b[?25h\x1b[?1049l";

constexpr std::pair<std::string_view, Key> kKeys[] = {
    {"q", Key::quit},      {"Q", Key::quit},          {"k", Key::up},
    {"\x1b[A", Key::up},   {"\x1bOA", Key::up},       {"j", Key::down},
    {"\x1b[B", Key::down}, {"\x1bOB", Key::down},     {"b", Key::page_up},
    {" ", Key::page_down}, {"\x1b[5~", Key::page_up}, {"\x1b[6~", Key::page_down},
    {"g", Key::home},      {"\x1b[H", Key::home},     {"\x1b[1~", Key::home},
    {"G", Key::end},       {"\x1b[F", Key::end},      {"\x1b[4~", Key::end}};

void send(const std::string& text) {
  std::fputs(text.c_str(), stdout);
  std::fflush(stdout);
}

// Exactly so many characters. If some are wide, the terminal cuts off the rest.
std::string fitted(std::string_view text, std::size_t columns) {
  std::size_t end = 0;
  for (char32_t code = 0; columns > 0 && end < text.size(); --columns) {
    end += std::max<std::size_t>(1, utf8_character(text.substr(end), code));
  }
  return std::string(text.substr(0, end)).append(columns, ' ');
}

}  // namespace

bool Terminal::available() {
  const char* const kind = std::getenv("TERM");
  return isatty(STDOUT_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

Terminal::Terminal() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH}) sigaddset(&signals, number);
  signals_ = Fd(signalfd(-1, &signals, SFD_CLOEXEC));
  if (!signals_) throw_errno("cannot receive signals");
  sigprocmask(SIG_BLOCK, &signals, &old_mask_);
  take_over();
}

Terminal::~Terminal() {
  give_back();
  sigprocmask(SIG_SETMASK, &old_mask_, nullptr);
}

void Terminal::take_over() {
  has_keyboard_ = tcgetattr(STDIN_FILENO, &old_modes_) == 0;
  termios modes = old_modes_;
  modes.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO);
  modes.c_cc[VMIN] = 1;
  modes.c_cc[VTIME] = 0;
  if (has_keyboard_) tcsetattr(STDIN_FILENO, TCSANOW, &modes);
  send(kEnter);
}

void Terminal::give_back() {
  send(kLeave);
  if (has_keyboard_) tcsetattr(STDIN_FILENO, TCSANOW, &old_modes_);
}

Terminal::Size Terminal::size() {
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_row == 0 || window.ws_col == 0)
    return {24, 80};
  return {window.ws_row, window.ws_col};
}

void Terminal::draw(const std::vector<Line>& lines) {
  const auto [rows, columns] = size();
  std::string frame;
  for (std::size_t row = 0; row < rows; ++row) {
    const Line line = row < lines.size() ? lines[row] : Line{};
    frame += cat("\x1b[", row + 1, "H", line.marked ? "\x1b[7m" : "", fitted(line.text, columns), "\x1b[m");
  }
  send(frame);
  flush_output();
}

Key Terminal::next_key(const Deadline& deadline) {
  if (!typed_.empty()) return take_typed();
  pollfd sources[] = {{signals_.get(), POLLIN, 0}, {has_keyboard_ ? STDIN_FILENO : -1, POLLIN, 0}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline.left()).count();
  if (poll(sources, 2, static_cast<int>(std::clamp<std::int64_t>(left, 0, 60'000))) <= 0) return Key::none;
  if (sources[0].revents != 0) return on_signal();
  char bytes[256];
  const ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
  if (count <= 0) return Key::quit;  // the terminal has gone
  typed_.assign(bytes, static_cast<std::size_t>(count));
  return take_typed();
}

Key Terminal::on_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.get(), &signal, sizeof signal) < 0 || signal.ssi_signo == SIGWINCH) return Key::none;
  if (signal.ssi_signo != SIGTSTP) return Key::quit;
  give_back();
  std::raise(SIGSTOP);
  take_over();
  return Key::none;
}

Key Terminal::take_typed() {
  for (const auto& [bytes, key] : kKeys) {
    if (!typed_.starts_with(bytes)) continue;
    typed_.erase(0, bytes.size());
    return key;
  }
  typed_.erase(0, typed_.starts_with("\x1bO") ? 3 : 1);  // F2 ends in a Q
  return Key::none;
}

}  // namespace unilog::cli
