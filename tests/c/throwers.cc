// The C++ code that exceptions.c gives to its pools.

#include <pool.h>

#include <exception>
#include <sstream>
#include <stdexcept>
#include <string>

namespace {

int destroyed;

struct Counted {
    ~Counted() { destroyed++; }
};

struct Padding {
    virtual ~Padding() = default;
    long words[3] = {};
};

struct Second : Padding, Counted, std::runtime_error {
    Second() : std::runtime_error("from a second base") {}
};

struct Shared : Padding, virtual std::exception {
    std::string text = "from a virtual base";
    const char *what() const noexcept override { return text.c_str(); }
};

} // namespace

extern "C" void throw_by_name(pool_worker *worker, const void *input, size_t, void *) {
    std::string name = static_cast<const char *>(input);
    if (name == "count") {
        auto text = std::to_string(destroyed) + " " + std::to_string(std::uncaught_exceptions());
        pool_worker_reply(worker, text.data(), text.size());
        return;
    }
    Counted local;
    if (name == "second")
        throw Second();
    if (name == "virtual")
        throw Shared();
    if (name == "again")
        std::rethrow_exception(std::make_exception_ptr(std::out_of_range("thrown again")));
    if (name == "stream") {
        std::istringstream empty;
        empty.exceptions(std::ios::failbit);
        empty.get();
    }
    if (name == "literal")
        throw "a literal";
    if (name == "string")
        throw std::string("a string");
    if (name == "number")
        throw 7;
    throw std::runtime_error(name);
}

extern "C" void throw_in_routine(pool_worker *, void *) {
    throw std::logic_error("the routine threw");
}

extern "C" void throw_in_callback(const pool_t *, const pool_event *, void *) {
    throw std::logic_error("the callback threw");
}
