// A private beanstalkd on a Unix socket, with no write-ahead log. A worker sends `delete` and its next
// `reserve` in one write.
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <system_error>

#include "bench/brokers/broker.hpp"
#include "bench/harness/child.hpp"

namespace bench {
namespace {

constexpr std::string_view kLineEnd = "\r\n";

class Connection {
 public:
  explicit Connection(const std::string& path) : socket_{socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)} {
    sockaddr_un address{.sun_family = AF_UNIX};
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    if (connect(socket_, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
      const int cause = errno;
      close(socket_);
      throw std::system_error{cause, std::generic_category(), "cannot connect to beanstalkd"};
    }
  }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() { close(socket_); }

  /// Buffers a line. The next call that has to wait writes all that are buffered.
  template <class... Parts>
  void send(const Parts&... parts) {
    (output_.append(parts), ...);
    output_.append(kLineEnd);
  }

  /// Reads a line that must begin with `word`, and returns the rest. That lasts until the next call.
  std::string_view expect(std::string_view word) {
    while (input_.find(kLineEnd, taken_) == std::string::npos) exchange();
    const std::string_view line = take(input_.find(kLineEnd, taken_) - taken_);
    if (!line.starts_with(word)) throw std::runtime_error{"beanstalkd answered " + std::string{line}};
    return line.substr(word.size());
  }

  /// Reads a line of that size, which lasts until the next call.
  std::string_view take(std::size_t size) {
    while (input_.size() - taken_ < size + kLineEnd.size()) exchange();
    const std::string_view line = std::string_view{input_}.substr(taken_, size);
    taken_ += size + kLineEnd.size();
    return line;
  }

 private:
  void exchange() {
    for (std::string_view rest = output_; !rest.empty();) {
      const ssize_t sent = ::send(socket_, rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0) throw_errno("cannot send to beanstalkd");
      rest.remove_prefix(sent);
    }
    output_.clear();
    const ssize_t received = recv(socket_, chunk_.data(), chunk_.size(), 0);
    if (received < 0) throw_errno("cannot receive from beanstalkd");
    if (received == 0) throw std::runtime_error{"beanstalkd hung up"};
    input_.erase(0, taken_).append(chunk_.data(), received);
    taken_ = 0;
  }

  int socket_;
  std::string output_;
  std::string input_;
  std::size_t taken_ = 0;
  std::array<char, 16 << 10> chunk_{};
};

class Putter final : public Producer {
 public:
  explicit Putter(const std::string& socket) : server_{socket} {}

  void push(std::string_view value) override {
    server_.send("put 0 0 30 ", std::to_string(value.size()), kLineEnd, value);  // Unilog's lease of 30 s
    ++unconfirmed_;
  }

  void confirm() override {
    for (; unconfirmed_ > 0; --unconfirmed_) server_.expect("INSERTED");
  }

 private:
  Connection server_;
  std::size_t unconfirmed_ = 0;
};

class Reserver final : public Consumer {
 public:
  explicit Reserver(const std::string& socket) : server_{socket} {}

  std::string_view next() override {
    if (!held_.empty()) server_.send("delete ", held_);
    server_.send("reserve");
    if (!held_.empty()) server_.expect("DELETED");
    const std::string_view id_and_size = server_.expect("RESERVED ");
    held_ = id_and_size.substr(0, id_and_size.find(' '));
    const std::string_view digits = id_and_size.substr(held_.size() + 1);
    std::size_t size = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), size);
    return server_.take(size);
  }

  void finish() override {
    server_.send("delete ", held_);
    server_.expect("DELETED");
    held_.clear();
  }

 private:
  Connection server_;
  std::string held_;
};

class Beanstalkd final : public Broker {
 public:
  std::unique_ptr<Producer> producer() override { return std::make_unique<Putter>(socket()); }
  std::unique_ptr<Consumer> consumer() override { return std::make_unique<Reserver>(socket()); }
  std::vector<pid_t> servers() const override { return {server_.pid()}; }

 private:
  std::string socket() const { return run_.file("socket"); }

  bool listens() const {
    try {
      const Connection probe{socket()};
      return true;
    } catch (const std::system_error&) {
      return false;
    }
  }

  Scratch run_{kTmpfs};
  Server server_{{"beanstalkd", "-l", "unix:" + socket()}, run_.file("log"), [this] { return listens(); }};
};

}  // namespace

std::unique_ptr<Broker> make_beanstalkd() { return std::make_unique<Beanstalkd>(); }

}  // namespace bench
