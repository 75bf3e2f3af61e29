// The whole terminal, for a program that redraws it. It is given back as it was, also during a Ctrl-Z.
#pragma once

#include <termios.h>

#include <csignal>
#include <string>
#include <vector>

#include "libclient/src/system.hpp"

namespace unilog::cli {

class Terminal {
 public:
  enum class Key { none, quit, up, down, page_up, page_down, home, end };

  struct Size {
    std::size_t rows;
    std::size_t columns;
  };

  struct Line {
    std::string text;  // printable
    bool marked = false;
  };

  // Whether standard output is a terminal that can be drawn on.
  static bool available();

  Terminal();
  Terminal(const Terminal&) = delete;
  Terminal& operator=(const Terminal&) = delete;
  ~Terminal();

  static Size size();
  // What does not fit is cut off.
  static void draw(const std::vector<Line>& lines);

  // Returns for a key, a signal or the deadline. A signal that would end the process is `quit`.
  Key next_key(const detail::Deadline& deadline);

 private:
  void take_over();
  void give_back();
  Key on_signal();
  Key take_typed();

  sigset_t old_mask_{};
  detail::Fd signals_;
  termios old_modes_{};
  bool has_keyboard_ = false;
  std::string typed_;
};

}  // namespace unilog::cli
