// The usual Boost.Interprocess design: a map of strings in a managed segment under an interprocess_mutex.
// Lookups build no temporary key, an update reuses the value's storage, and the allocator takes no second
// lock, since the map's mutex covers it.
#include <boost/interprocess/allocators/allocator.hpp>
#include <boost/interprocess/containers/map.hpp>
#include <boost/interprocess/containers/string.hpp>
#include <boost/interprocess/managed_external_buffer.hpp>
#include <boost/interprocess/sync/interprocess_mutex.hpp>
#include <mutex>

#include "bench/stores/store.hpp"

namespace bench {
namespace {

namespace ipc = boost::interprocess;

using Segment = ipc::managed_external_buffer;
template <class T>
using Allocator = ipc::allocator<T, Segment::segment_manager>;
using String = ipc::basic_string<char, std::char_traits<char>, Allocator<char>>;

struct Less {
  using is_transparent = void;

  template <class A, class B>
  bool operator()(const A& a, const B& b) const {
    return std::string_view{a.data(), a.size()} < std::string_view{b.data(), b.size()};
  }
};

using Map = ipc::map<String, String, Less, Allocator<std::pair<const String, String>>>;

class BoostClient final : public Client {
 public:
  BoostClient(Map& map, ipc::interprocess_mutex& mutex) : map_{map}, mutex_{mutex} {}

  void put(std::string_view key, std::string_view value) override {
    const std::lock_guard lock{mutex_};
    if (const auto found = map_.find(key); found != map_.end()) {
      found->second.assign(value.data(), value.size());
    } else {
      const Allocator<char> allocator{map_.get_allocator()};
      map_.emplace(String{key.data(), key.size(), allocator}, String{value.data(), value.size(), allocator});
    }
  }

  std::string_view get(std::string_view key) override {
    const std::lock_guard lock{mutex_};
    const auto found = map_.find(key);
    if (found == map_.end()) return {};
    return copy_.assign(found->second.data(), found->second.size());
  }

 private:
  Map& map_;
  ipc::interprocess_mutex& mutex_;
  std::string copy_;
};

class BoostMap final : public Store {
 public:
  explicit BoostMap(std::size_t size)
      : bytes_{size},
        segment_{ipc::create_only, bytes_.data(), size},
        map_{*segment_.construct<Map>(ipc::anonymous_instance)(segment_.get_segment_manager())},
        mutex_{*segment_.construct<ipc::interprocess_mutex>(ipc::anonymous_instance)()} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<BoostClient>(map_, mutex_); }

 private:
  SharedBytes bytes_;
  Segment segment_;
  Map& map_;
  ipc::interprocess_mutex& mutex_;
};

}  // namespace

std::unique_ptr<Store> make_boost_map(const Shape& shape) {
  return std::make_unique<BoostMap>((shape.value_size + 256) * shape.keys * 2 + (1 << 20));
}

}  // namespace bench
