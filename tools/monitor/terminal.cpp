#include "tools/monitor/terminal.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <clocale>
#include <cstdio>
#include <cstdlib>

#include "libclient/core/os/system.hpp"
#include "tools/text/output.hpp"

#define NCURSES_NOMACROS  // they have names such as move and erase
#include <curses.h>

namespace unilog::cli {
namespace {

using Key = Terminal::Key;

constexpr std::pair<int, Key> kKeys[] = {{'q', Key::quit},      {'Q', Key::quit},
                                         {'k', Key::up},        {KEY_UP, Key::up},
                                         {'j', Key::down},      {KEY_DOWN, Key::down},
                                         {'b', Key::page_up},   {KEY_PPAGE, Key::page_up},
                                         {' ', Key::page_down}, {KEY_NPAGE, Key::page_down},
                                         {'g', Key::home},      {KEY_HOME, Key::home},
                                         {'G', Key::end},       {KEY_END, Key::end}};

// Many terminals send these whatever their description says.
constexpr std::pair<const char*, int> kCommonSequences[] = {{"\x1b[A", KEY_UP},   {"\x1b[B", KEY_DOWN},
                                                            {"\x1b[H", KEY_HOME}, {"\x1b[1~", KEY_HOME},
                                                            {"\x1b[F", KEY_END},  {"\x1b[4~", KEY_END}};

Key key_of(int typed) {
  for (const auto& [code, key] : kKeys) {
    if (code == typed) return key;
  }
  return Key::none;
}

}  // namespace

bool Terminal::available() {
  const char* const kind = std::getenv("TERM");
  return isatty(STDOUT_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

Terminal::Terminal() : has_keyboard_(isatty(STDIN_FILENO) != 0) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH}) sigaddset(&signals, number);
  signals_ = Fd(signalfd(-1, &signals, SFD_CLOEXEC));
  if (!signals_) throw_errno("cannot receive signals");
  sigprocmask(SIG_BLOCK, &signals, &old_mask_);

  // The text is UTF-8 in every locale, like all that unilog prints.
  if (std::setlocale(LC_CTYPE, "C.UTF-8") == nullptr) std::setlocale(LC_CTYPE, "");
  // The size is the window's, even if LINES and COLUMNS are set.
  use_env(false);
  use_tioctl(true);
  screen_ = newterm(nullptr, stdout, stdin);
  // A server often lacks the description of a new terminal, and nearly all of those imitate xterm.
  if (screen_ == nullptr) screen_ = newterm("xterm", stdout, stdin);
  if (screen_ == nullptr) {
    sigprocmask(SIG_SETMASK, &old_mask_, nullptr);
    throw std::runtime_error(
        "terminfo describes neither $TERM nor xterm; install ncurses-base, or use --count 0 for plain text");
  }
  cbreak();
  noecho();
  curs_set(0);
  typeahead(-1);
  nodelay(stdscr, true);
  keypad(stdscr, has_keyboard_);
  set_escdelay(50);
  for (const auto& [sequence, code] : kCommonSequences) define_key(sequence, code);
}

Terminal::~Terminal() {
  endwin();
  delscreen(screen_);
  sigprocmask(SIG_SETMASK, &old_mask_, nullptr);
}

Terminal::Size Terminal::size() {
  return {static_cast<std::size_t>(getmaxy(stdscr)), static_cast<std::size_t>(getmaxx(stdscr))};
}

void Terminal::draw(const std::vector<Line>& lines) {
  for (std::size_t i = 0; i < size().rows; ++i) {
    const int row = static_cast<int>(i);
    // This also clears what a line that was too long has spilled into the rows below it.
    wmove(stdscr, row, 0);
    clrtobot();
    if (i >= lines.size()) break;
    addstr(lines[i].text.c_str());
    if (lines[i].marked) mvchgat(row, 0, -1, A_REVERSE, 0, nullptr);
  }
  refresh();
}

Key Terminal::next_key(const Deadline& deadline) {
  // ncurses may hold keys that it has read already.
  if (const int typed = has_keyboard_ ? getch() : ERR; typed != ERR) return key_of(typed);
  pollfd sources[] = {{signals_.get(), POLLIN, 0}, {has_keyboard_ ? STDIN_FILENO : -1, POLLIN, 0}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline.left()).count();
  if (poll(sources, 2, static_cast<int>(std::clamp<std::int64_t>(left, 0, 60'000))) <= 0) return Key::none;
  if (sources[0].revents != 0) return on_signal();
  const int typed = getch();
  return typed == ERR ? Key::quit : key_of(typed);  // nothing to read means that the terminal has gone
}

Key Terminal::on_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.get(), &signal, sizeof signal) < 0) return Key::none;
  if (signal.ssi_signo == SIGTSTP) {
    endwin();
    std::raise(SIGSTOP);
    refresh();
  } else if (signal.ssi_signo != SIGWINCH) {
    return Key::quit;
  }
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0) resizeterm(window.ws_row, window.ws_col);
  clearok(curscr, true);
  return Key::none;
}

}  // namespace unilog::cli
