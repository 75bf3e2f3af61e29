// Draws frames straight into shared memory, and waits until the workers have processed them all.
#include <algorithm>
#include <cstring>
#include <iostream>
#include <unilog/work_queue.hpp>

int main() try {
  constexpr std::size_t kPixelBytes = std::size_t{1920} * 1080 * 3;
  constexpr std::uint64_t kFrames = 20;

  unilog::WorkQueue frames{"camera"};
  for (std::uint64_t number = 0; number < kFrames; ++number) {
    unilog::Loan frame = frames.loan(sizeof number + kPixelBytes);  // waits if the workers are far behind
    std::memcpy(frame.data(), &number, sizeof number);
    std::fill_n(frame.data() + sizeof number, kPixelBytes, static_cast<char>(10 * number));
    frames.push(std::move(frame));
  }
  if (frames.join(std::chrono::minutes{1})) return 0;
  std::cerr << "camera: the frames were not processed in time; is pool.py running?\n";
  return 1;
} catch (const unilog::Error& error) {
  std::cerr << "camera: " << error.what() << '\n';
  return 1;
}
